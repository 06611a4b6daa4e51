// Where the liquid is. The surface lies where particles fill half of the room that solids leave,
// so the liquid's volume on the grid is its particles' volume.
#include "flip/grid.cuh"

// Beside a thin solid, counts a voxel's density again without the particles on the other side.
KERNEL(128) screen_density(Grid grid, Points points, Shapes solids, float per_particle) {
  SHARED Nearby near;
  const int brick = block_index();
  const uint8* flags = grid.own(grid.flags);
  float* density = grid.own(grid.density);
  int any = 0;
  FOR_LANES (i, VOXELS) any |= (flags[i] & SCREENED) * (density[i] > 0);
  if (!block_or(any)) return;
  near.find(solids, centre_of_brick(grid.bricks.coordinates[brick]), (BRICK + 4) * HALF_DIAGONAL);

  IN_TURN (cell, VOXELS) {
    if (!(flags[cell] & SCREENED) || density[cell] == 0) continue;
    const Int3 v = unflatten(cell, BRICK), voxel = grid.bricks.first_voxel(brick) + v;
    const Nearest solid = nearest(solids, near, cast<double>(voxel) + 0.5);
    float sum = 0;
    for (int around = 0; around < 27; ++around) {
      const Range list = points.near(grid.bricks, brick, v + unflatten(around, 3) - 1);
      for (int i = list.begin; i < list.end; ++i) {
        const Float3 r = points.offset(i, voxel) - 0.5f;
        sum += is_screened(solid, r) ? 0 : trilinear_weight(r);
      }
    }
    density[cell] = sum * per_particle;
  }
}

// The distance from a flat surface at which the trilinear kernel would be this full.
DEVICE float level_of(float fill) {
  const float beyond = clamp(lesser(fill, 1 - fill), 0.0f, 0.5f);
  const float distance = 1 - sqrtf(2 * beyond);
  return fill > 0.5f ? -distance : distance;
}

// With less room than this a voxel sees too few particles to judge by, and it makes up the
// difference from the voxels that it is open to.
constexpr float ENOUGH_ROOM = 0.5f;

// Solids are taken to be as full as the room beside them, which is right for an upright wall. Wet
// ground, though, lies wholly under the surface. Left out of account, it would make the surface dip
// towards a beach, and a pool at rest would run up it.
DEVICE float with_wet_ground(float fill, float room, float facing_up) {
  constexpr float WET = 0.2f;  // The fill under a film a tenth of a voxel deep.
  return fill + (1 - fill) * (1 - room) * facing_up * lesser(fill * (1 / WET), 1.0f);
}

// `up` is against gravity, and zero if there is none.
DEVICE void level_among_solids(const Grid& grid, Float3 up) {
  SHARED Tile<1> density, room, open[3], spare, all_density, all_room;
  const int brick = block_index();
  float* level = grid.own(grid.level);
  density.load(grid.bricks, brick, grid.density, 0);
  room.load(grid.bricks, brick, grid.room, 0);
  FOR_AXES (axis) open[axis].load_faces(grid.bricks, brick, grid.open[axis]);
  barrier();
  const auto add_up = [&](const Tile<1>& values, Tile<1>& sums) {
    FOR_LANES (i, spare.SIZE) spare.values[i] = values.values[i];
    barrier();
    sum_around(spare, sums);
  };
  add_up(density, all_density);
  add_up(room, all_room);

  FOR_VOXELS (v) {
    constexpr float FAINT = 1e-3f;  // Below any open face, so it counts only where none is.
    float density_around = FAINT * all_density[v], room_around = FAINT * all_room[v];
    Float3 to_more_room{};
    FOR_AXES (axis) {
      const Int3 d = unit(axis);
      to_more_room.set(axis, room[v + d] - room[v - d]);
      density_around += open[axis][v] * density[v - d] + open[axis][v + d] * density[v + d];
      room_around += open[axis][v] * room[v - d] + open[axis][v + d] * room[v + d];
    }
    const float borrowed = greater(ENOUGH_ROOM - room[v], 0.0f);
    const float fill_around = density_around / greater(room_around, 1e-20f);
    const float fill = (density[v] + borrowed * fill_around) / (room[v] + borrowed);
    const float facing_up = greater(dot(to_more_room, up), 0.0f) / (length(to_more_room) + 1e-6f);
    level[index_of(v)] = level_of(with_wet_ground(fill, room[v], facing_up));
  }
}

// One bit for each of the 3^3 bricks around that holds or touches the subcell of voxel i.
DEVICE int bricks_beside_subcell(int i) {
  int bits = 1;
  FOR_AXES (axis) {
    const int at = i >> BRICK_LOG2 * axis & (BRICK - 1), stride = axis == 0 ? 1 : axis == 1 ? 3 : 9;
    bits *= (at < SUBCELL) | 1 << stride | (at >= BRICK - SUBCELL) << 2 * stride;
  }
  return bits;
}

DEVICE void find_own_level(const Grid& grid, Float3 up) {
  const float *density = grid.own(grid.density), *room = grid.own(grid.room);
  float* level = grid.own(grid.level);
  int any_solid = 0;
  FOR_LANES (i, VOXELS) any_solid |= room[i] < 1;
  if (block_or(any_solid))
    level_among_solids(grid, up);
  else
    FOR_LANES (i, VOXELS) level[i] = level_of(density[i]);
  barrier();
}

// By a bound that needs no voxel of another brick.
DEVICE bool may_hold_liquid(const Grid& grid) {
  const float *density = grid.own(grid.density), *room = grid.own(grid.room);
  const uint8* flags = grid.own(grid.flags);
  int any = 0;
  FOR_LANES (i, VOXELS) {
    const float fill = lesser(density[i] / greater(room[i], ENOUGH_ROOM), 1.0f);
    const float most = greater(fill, with_wet_ground(fill, room[i], 1));
    any |= !(flags[i] & BURIED) & ((room[i] < ENOUGH_ROOM) | (most > 0.49f));
  }
  return block_or(any);
}

// Flags the liquid. Marks as wet the bricks of all subcells that touch one with liquid: they hold
// every face that a particle reads, unless it is spray.
KERNEL(128) find_liquid(Grid grid, Float3 up, int* has_level, int* is_wet) {
  uint8* flags = grid.own(grid.flags);
  if (!may_hold_liquid(grid)) {
    FOR_LANES (i, VOXELS) flags[i] &= uint8(~LIQUID);
    return;
  }
  find_own_level(grid, up);
  if (first_lane()) has_level[block_index()] = 1;
  const float* level = grid.own(grid.level);
  int touched = 0;
  FOR_LANES (i, VOXELS) {
    const int is_liquid = (level[i] < 0) & !(flags[i] & BURIED);
    flags[i] = uint8((flags[i] & ~LIQUID) | is_liquid * LIQUID);
    touched |= is_liquid * bricks_beside_subcell(i);
  }
  touched = block_or(touched);
  IN_TURN (around, 27) {
    const int brick = grid.bricks.neighbour(block_index(), unflatten(around, 3) - 1);
    if (touched >> around & 1 && brick != ABSENT) atomic_or(&is_wet[brick], 1);
  }
}

// Gives the other bricks a level. With no liquid in the 3^3 voxels around there is no pressure to
// feel, and what is there is spray, however near it comes to being a surface.
KERNEL(128) complete_level(Grid grid, Float3 up, const int* has_level, const int* is_wet) {
  constexpr float LEAST = SPRAY_LEVEL + 0.01f;  // Clear of rounding.
  SHARED Tile<1, uint8> flags;
  SHARED Tile<1> liquid, liquid_around;
  float* level = grid.own(grid.level);
  if (!is_wet[block_index()]) {
    FOR_LANES (i, VOXELS) level[i] = 1;
    return;
  }
  if (!has_level[block_index()]) find_own_level(grid, up);
  int any_doubt = 0;
  FOR_LANES (i, VOXELS) any_doubt |= (level[i] < LEAST) & !(grid.own(grid.flags)[i] & LIQUID);
  if (!block_or(any_doubt)) return;
  flags.load(grid.bricks, block_index(), grid.flags, 0);
  barrier();
  FOR_LANES (i, liquid.SIZE) liquid.values[i] = flags.values[i] & LIQUID;
  barrier();
  sum_around(liquid, liquid_around);
  FOR_VOXELS (v)
    level[index_of(v)] = greater(level[index_of(v)], liquid_around[v] > 0 ? -1 : LEAST);
}
