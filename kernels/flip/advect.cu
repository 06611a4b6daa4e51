// Grid to particles: each one's new velocity, and how far it is to travel.
//
// variants: APIC = 0, 1
#include "flip/carriers.cuh"

template <int APRON>
struct Faces {
  Tile<APRON> components[3];

  DEVICE void load(const Bricks& bricks, int brick, float* const channels[3]) {
    FOR_AXES (axis) components[axis].load(bricks, brick, channels[axis], 0);
  }
  DEVICE Trilinear<Floats> around(int axis, Floats3 x) const {
    return components[axis].around(x - all(face_offset(axis)));
  }
  DEVICE Floats3 sample(Floats3 x) const {
    return {around(0, x).value(), around(1, x).value(), around(2, x).value()};
  }
};

DEVICE void fly(const Carriers& carriers, Range run, Float3 kick, float speed) {
  FOR_AXES (axis)
    FOR_RANGE (i, run.begin, run.end) {
      carriers.travel[axis][i] = (carriers.velocity[axis][i] + kick[axis] * 0.5f) * (1 / speed);
      carriers.velocity[axis][i] += kick[axis];
    }
}

// A block takes a run. `ranks` has the rank of its brick among the grid's, which are the wet ones.
KERNEL(256) advect(Grid grid, const int* ranks, Carriers carriers, float flip_ratio, Float3 kick,
            float speed) {
  SHARED Faces<1> increment, shift;
  SHARED Faces<2> flow;
  SHARED Tile<1> level;
  const int brick = ranks[block_index()];
  const Range run = carriers.points.of_run(block_index());
  if (brick == ABSENT || run.size() == 0) return fly(carriers, run, kick, speed);
  level.load(grid.bricks, brick, grid.level, 1);
  barrier();
  int any_air = 0, any_liquid = 0;
  FOR_LANES (i, level.SIZE) {
    any_air |= level.values[i] > LIQUID_LEVEL;
    any_liquid |= level.values[i] < SPRAY_LEVEL;
  }
  if (!block_or(any_liquid)) return fly(carriers, run, kick, speed);
  increment.load(grid.bricks, brick, grid.previous);
  shift.load(grid.bricks, brick, grid.shift);
  flow.load(grid.bricks, brick, grid.velocity);
  any_air = block_or(any_air);

  const Int3 corner = grid.bricks.first_voxel(brick);
  const Floats per_speed = all(1 / speed), zero = all(0.0f), half = all(0.5f);
  const Floats3 gravity = all(kick);
  const float per_kick_squared = 1 / greater(dot(kick, kick), 1e-30f);
  FOR_PACKS (p, run.begin, run.end) {
    const Floats3 x = carriers.points.offset(p, corner), before = load(p, carriers.velocity);
    Floats3 velocity = before * all(flip_ratio) + increment.sample(x);

    // The midpoint rule, whose sample stays within the apron however long the step. The shift
    // answers the density where the particle is now, and would stir it up if read anywhere else.
    Floats3 halfway = velocity * (half * per_speed);
    FOR_AXES (axis) halfway.set(axis, clamp(halfway[axis], all(-0.999f), all(0.999f)));
    Floats3 path = flow.sample(x + halfway) * per_speed + shift.sample(x);

    // Moving by the new velocity is what keeps waves from gaining energy, but it puts a falling
    // body ahead by g dt^2 / 2. That is taken back, only where nothing but gravity acts.
    constexpr float NEGLIGIBLE = 0.05f;  // Of gravity.
    const Floats3 others = (velocity - before - gravity) * all(1 / NEGLIGIBLE);
    const Floats falling = greater(1 - dot(others, others) * per_kick_squared, zero);
    path = path - gravity * (half * per_speed * falling);

    Floats spray = zero;
    if (any_air) {  // Spray is too sparse for the grid to see, and flies by itself.
      const Floats above = level.around(x - half).value() - LIQUID_LEVEL;
      spray = clamp(above * (1 / (SPRAY_LEVEL - LIQUID_LEVEL)), zero, all(1.0f));
      velocity = velocity * (1 - spray) + (before + gravity) * spray;
      path = path * (1 - spray) + (before + gravity * half) * per_speed * spray;
    }
    store(p, carriers.velocity, velocity);
    store(p, carriers.travel, path);
#if APIC
    FOR_AXES (axis) {
      Floats3 gradient = increment.around(axis, x).gradient();
      if (any_air) gradient = gradient * (1 - spray) + load(p, carriers.affine + 3 * axis) * spray;
      store(p, carriers.affine + 3 * axis, gradient);
    }
#endif
  }
}
