// Rows: the lines of voxels along x, of which a brick has at most 64. A set of them is one word, so
// that a brick which is nearly empty, as those of a sheet are, costs only what it holds.
#pragma once
#include "grid/apron.cuh"

constexpr int ROWS = BRICK * BRICK;
constexpr uint64 ALL_ROWS = ~0ull >> (64 - ROWS);
constexpr uint64 FIRST_IN_Z = (1 << BRICK) - 1, FIRST_IN_Y = ALL_ROWS / FIRST_IN_Z;

DEVICE int row_of(Int3 v) { return v.y + BRICK * v.z; }
DEVICE Int3 in_row(int row, int x) { return {x, row & (BRICK - 1), row >> BRICK_LOG2}; }

// FOR_VOXELS, within a set of rows.
#if ON_CUDA
#define FOR_ROWS(v, rows) \
  FOR_VOXELS (v)          \
    if ((rows) >> row_of(v) & 1)
#else
#define FOR_ROWS(v, rows)                                                                       \
  ROLLED IN_TURN (v##_z, BRICK) if (const uint32 v##_ys = (rows) >> BRICK * v##_z & FIRST_IN_Z) \
      UNROLL for (int v##_y = 0; v##_y < BRICK; ++v##_y) if (v##_ys >> v##_y & 1)               \
          ROLLED FOR_LANES (v##_x, BRICK) if (const Int3 v{v##_x, v##_y, v##_z}; true)
#endif

// Ends with a barrier.
DEVICE void clear(Tile<1>& tile) {
  FOR_LANES (i, tile.SIZE) tile.values[i] = 0;
  barrier();
}

// A hint that these rows will be read soon. A GPU hides the wait by running other blocks instead.
DEVICE void expect_rows([[maybe_unused]] const float* own, [[maybe_unused]] uint64 rows) {
#if !ON_CUDA
  for (; rows; rows &= rows - 1) __builtin_prefetch(own + BRICK * __builtin_ctzll(rows));
#endif
}

DEVICE void load_rows(Tile<1>& tile, const float* own, uint64 rows) {
  FOR_ROWS (v, rows) tile[v] = own[index_of(v)];
}

// What lies beside some rows, past the lower (side -1) or upper (side 1) end of an axis. It is left
// as it was if there is no neighbour.
DEVICE void load_apron(Tile<1>& tile, const Bricks& bricks, int brick, const float* channel,
                       uint64 rows, int axis, int side) {
  const Int3 out = unit(axis) * side;
  const int owner = bricks.neighbour(brick, out), end = side < 0 ? 0 : BRICK - 1;
  if (owner == ABSENT) return;
  const float* values = bricks.of(channel, owner);
  const auto copy = [&](Int3 v) { tile[v + out] = values[index_of(v - out * (BRICK - 1))]; };
  if (axis > 0) {
    if (rows & (axis == 1 ? FIRST_IN_Y << end : FIRST_IN_Z << BRICK * end))
      FOR_SQUARE (x, k, BRICK) copy(axis == 1 ? Int3{x, end, k} : Int3{x, k, end});
    return;
  }
#if ON_CUDA
  FOR_LANES (row, ROWS)
    if (rows >> row & 1) copy(in_row(row, end));
#else
  ROLLED for (int z = 0; z < BRICK; ++z) {
    UNROLL for (int y = 0; y < BRICK; ++y) {
      if (rows >> BRICK * z >> y & 1) copy({end, y, z});
    }
  }
#endif
}

DEVICE void load_aprons(Tile<1>& tile, const Bricks& bricks, int brick, const float* channel,
                        uint64 rows) {
  FOR_AXES (axis) {
    load_apron(tile, bricks, brick, channel, rows, axis, -1);
    load_apron(tile, bricks, brick, channel, rows, axis, 1);
  }
}
