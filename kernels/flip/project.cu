// From the pressure to the fields that particles read.
#include "flip/grid.cuh"

constexpr float UNSET = 1e30f;  // On a face where the pressure says nothing.

// A solution of the Poisson system, and what its gradient needs.
struct Potential {
  Tile<1> value, level, leak;

  DEVICE void load(const Grid& grid, const float* channel) {
    value.load_faces(grid.bricks, block_index(), channel);
    level.load(grid.bricks, block_index(), grid.level, 1);
    leak.load(grid.bricks, block_index(), grid.leak, -1);
  }

  DEVICE bool touches_unknown(Int3 v, int axis) const {
    return greater(leak[v], leak[v - unit(axis)]) >= 0;
  }

  // Across an open face. The value is zero where there is no unknown.
  DEVICE float gradient(Int3 v, int axis) const {
    const Int3 below = v - unit(axis);
    const float inner = leak[v] >= 0 ? level[v] : level[below];
    const float outer = leak[v] >= 0 ? level[below] : level[v];
    return (value[v] - value[below]) * ghost_weight(inner, outer);
  }
};

// The change that gravity and pressure make on the liquid's open faces.
KERNEL(128) subtract_gradient(Grid grid, Float3 kick) {
  SHARED Potential pressure;
  pressure.load(grid, grid.pressure);
  barrier();
  FOR_AXES (axis) {
    const float* open = grid.own(grid.open[axis]);
    float* change = grid.own(grid.velocity[axis]);
    FOR_VOXELS (v) {
      const float found = kick[axis] - pressure.gradient(v, axis);
      change[index_of(v)] =
          (open[index_of(v)] > 0) & pressure.touches_unknown(v, axis) ? found : UNSET;
    }
  }
}

// Other faces change as those around them do, or else fall freely. Extending the change, and not
// the velocity, lets a drop keep its speed until it really meets the surface.
KERNEL(128) extend_change(Grid grid, Float3 kick) {
  SHARED Tile<1> change, is_set, sum, weight;
  for (int axis = 0; axis < 3; ++axis) {
    const float *before = grid.own(grid.previous[axis]), *own = grid.own(grid.velocity[axis]);
    float* after = grid.own(grid.scratch[axis]);
    int any_unset = 0;
    FOR_LANES (i, VOXELS) {
      after[i] = before[i] + own[i];
      any_unset |= own[i] == UNSET;
    }
    if (!block_or(any_unset)) continue;
    change.load(grid.bricks, block_index(), grid.velocity[axis], UNSET);
    barrier();
    FOR_LANES (i, change.SIZE) {
      is_set.values[i] = change.values[i] != UNSET;
      change.values[i] *= is_set.values[i];
    }
    barrier();
    sum_around(change, sum);
    sum_around(is_set, weight);
    const float falling = kick[axis];
    FOR_VOXELS (v) {
      const int i = index_of(v);
      const float found = own[i], mean = sum[v] / greater(weight[v], 1e-6f);
      const float extended = weight[v] > 0 ? mean : falling;
      after[i] = before[i] + (found == UNSET ? extended : found);
    }
  }
}

constexpr float TOUCHING = 0.01f;

// The velocity on a closed face: free slip. Where the liquid is attached it moves with the solid
// along the normal, and elsewhere it may also leave.
struct Slip {
  const Boundaries& boundaries;
  const Nearby& solids;
  const Nearby& inflows;

  DEVICE Float3 along(Float3 u, Double3 x, Float3 normal, int piece, bool is_attached) const {
    const float outward = dot(u - travel(boundaries.solids, piece, x) * boundaries.speed, normal);
    return is_attached || outward < 0 ? u - normal * outward : u;
  }

  DEVICE Float3 constrain(Float3 u, Double3 x, bool is_attached) const {
    Nearest closest = Nearest::none();
    for (int p = solids.first(); p >= 0; p = solids.after(p)) {
      const Probe found = probe(boundaries.solids, p, x);
      closest.consider(found, p);
      if (found.distance < TOUCHING) u = along(u, x, found.normal, p, is_attached);
    }
    const Nearest emitter = nearest(boundaries.inflows.shapes, inflows, x);
    if (emitter.distance < greater(closest.distance, TOUCHING) && emitter.piece >= 0)
      return boundaries.inflows.velocities[body_of(boundaries.inflows.shapes, emitter.piece)];
    if (closest.distance < TOUCHING || closest.piece < 0) return u;
    return along(u, x, closest.normal, closest.piece, is_attached);  // Closed for a thin wall.
  }
};

// One component, averaged over its four faces on two voxels. Those that no particle is near are
// left out: deep in a solid they fall freely, and would drag liquid at rest down a slope.
DEVICE float mean_beside(const Tile<1>& component, const Tile<1>& density, int axis, Int3 a,
                         Int3 b) {
  float sum = 0, total = 0;
  UNROLL for (int k = 0; k < 4; ++k) {
    const Int3 face = (k & 1 ? a : b) + unit(axis) * (k >> 1);
    const float weight = lesser(density[face], density[face - unit(axis)]) > 0 ? 1 : 1e-6f;
    sum += weight * component[face], total += weight;
  }
  return sum / total;
}

// Among walls alone, a face feels only those across its own axis.
DEVICE void stop_at_walls(const Grid& grid, const Walls& walls, const Tile<1>& leak) {
  const Double3 corner = cast<double>(grid.bricks.first_voxel(block_index()));
  FOR_AXES (axis) {
    const float low = float(walls.low[axis] - corner[axis]) + TOUCHING;
    const float high = float(walls.high[axis] - corner[axis]) - TOUCHING;
    if (low <= 0 && high >= BRICK - 1) continue;
    const float* open = grid.own(grid.open[axis]);
    float* velocity = grid.own(grid.velocity[axis]);
    FOR_VOXELS (v) {
      const float u = velocity[index_of(v)];
      const bool is_attached = greater(leak[v], leak[v - unit(axis)]) >= 0;
      const bool stops = ((v[axis] < low) & (is_attached | (u < 0))) |
                         ((v[axis] > high) & (is_attached | (u > 0)));
      velocity[index_of(v)] = (open[index_of(v)] == 0) & stops ? 0 : u;
    }
  }
}

KERNEL(128) slip_along_walls(Grid grid, Boundaries boundaries) {
  SHARED Tile<1> velocity[3], leak, density;
  SHARED Nearby solids, inflows;
  const int brick = block_index();
  int any_closed = 0;
  FOR_AXES (axis) {
    const float *from = grid.own(grid.scratch[axis]), *open = grid.own(grid.open[axis]);
    float* to = grid.own(grid.velocity[axis]);
    FOR_LANES (i, VOXELS) to[i] = from[i], any_closed |= open[i] == 0;
  }
  if (!block_or(any_closed)) return;
  leak.load(grid.bricks, brick, grid.leak, -1);
  const Double3 centre = centre_of_brick(grid.bricks.coordinates[brick]);
  solids.find(boundaries.solids, centre, (BRICK + 2) * HALF_DIAGONAL);
  inflows.find(boundaries.inflows.shapes, centre, (BRICK + 2) * HALF_DIAGONAL);
  if (solids.highest < boundaries.walls.number && !inflows.any())
    return stop_at_walls(grid, boundaries.walls, leak);

  FOR_AXES (axis) velocity[axis].load(grid.bricks, brick, grid.scratch[axis], 0);
  density.load(grid.bricks, brick, grid.density, 0);
  barrier();
  const Slip slip{boundaries, solids, inflows};
  IN_TURN (face, 3 * VOXELS) {
    const int axis = face / VOXELS, i = face % VOXELS;
    if (grid.own(grid.open[axis])[i] > 0) continue;
    const Int3 v = unflatten(i, BRICK), below = v - unit(axis);
    if (density[v] + density[below] == 0) continue;  // No particle reads it.
    Float3 u{};
    FOR_AXES (other)
      u.set(other, other == axis ? velocity[axis][v]
                                 : mean_beside(velocity[other], density, other, v, below));
    const Double3 x =
        cast<double>(grid.bricks.first_voxel(brick) + v) + cast<double>(face_offset(axis));
    grid.own(grid.velocity[axis])[i] =
        slip.constrain(u, x, greater(leak[v], leak[below]) >= 0)[axis];
  }
}

// A particle's new velocity is flip_ratio times its own, plus `previous` as this leaves it. It
// travels with the new velocity, and by a share of the spreading, which its velocity never sees.
KERNEL(128) prepare_advection(Grid grid, float flip_ratio, float speed, float share, int* longest) {
  SHARED Potential spreading;
  spreading.load(grid, grid.spreading);
  barrier();
  int top = 0;
  FOR_AXES (axis) {
    const float *open = grid.own(grid.open[axis]), *velocity = grid.own(grid.velocity[axis]);
    float *previous = grid.own(grid.previous[axis]), *shift = grid.own(grid.shift[axis]);
    FOR_VOXELS (v) {
      constexpr float FARTHEST = 0.5f;  // Voxels: within the reach of the density that asked.
      const int i = index_of(v);
      const float found = clamp(-share * spreading.gradient(v, axis), -FARTHEST, FARTHEST);
      shift[i] = open[i] > 0 ? found : 0;
      previous[i] = velocity[i] - flip_ratio * previous[i];
    }
    FOR_LANES (i, VOXELS) top = greater(top, magnitude_bits(velocity[i] * (1 / speed)));
  }
  top = block_max(top);
  if (first_lane()) atomic_max(longest, top);
}
