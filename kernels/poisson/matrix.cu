// Sets up the matrix, on those of the caller's bricks that have unknowns.
#include "poisson/matrix.cuh"

// The problem as the caller has it.
struct System {
  Bricks bricks;
  const float* leak;     // A voxel's coupling to a value of zero. Negative if it is no unknown.
  const float* open[3];  // A face's coupling, if there are unknowns on both sides.
};

KERNEL(128) mark_bricks_with_unknowns(System system, int* markers) {
  const float* leak = system.bricks.of(system.leak, block_index());
  int any = 0;
  FOR_LANES (i, VOXELS) any |= leak[i] >= 0;
  any = block_or(any);
  if (first_lane()) markers[block_index()] = any;
}

// `sources` has the caller's rank of each of the matrix's bricks.
KERNEL(128) assemble(System system, const int* sources, Matrix matrix) {
  SHARED Tile<1> leak, open[3];
  const int brick = block_index();
  leak.load(system.bricks, sources[brick], system.leak, -1);
  FOR_AXES (axis) open[axis].load_faces(system.bricks, sources[brick], system.open[axis]);
  barrier();

  float* diagonal = matrix.bricks.of(matrix.diagonal, brick);
  float* coupling[3];
  FOR_AXES (axis) coupling[axis] = matrix.bricks.of(matrix.coupling[axis], brick);
  FOR_VOXELS (v) {
    const float unknown = leak[v] >= 0;
    float sum = 0;
    FOR_AXES (axis) {
      const float lower = unknown * (leak[v - unit(axis)] >= 0) * open[axis][v];
      sum += lower + unknown * (leak[v + unit(axis)] >= 0) * open[axis][v + unit(axis)];
      coupling[axis][index_of(v)] = lower;
    }
    diagonal[index_of(v)] = sum + greater(leak[v], 0.0f);
  }
}

// Where each voxel leaks this share of its diagonal, as in spray and sheets, six sweeps of the
// smoother leave about (1 - LEAKY)^12 = 3 % of any error, and a coarser level has little to add.
constexpr float LEAKY = 0.25f;

// Works out the rest of the matrix from its diagonal and couplings. Also marks the bricks that are
// not leaky throughout, and counts their coupled faces (twice).
KERNEL(128) classify(Matrix matrix, int* is_stiff, uint64* stiff_faces) {
  SHARED Tile<1> diagonal;
  SHARED Couplings w;
  const int brick = block_index();
  diagonal.load_faces(matrix.bricks, brick, matrix.diagonal);
  w.load(matrix, brick);
  barrier();

  const float* own = matrix.bricks.of(matrix.diagonal, brick);
  float* inverse = matrix.bricks.of(matrix.inverse, brick);
  FOR_LANES (i, VOXELS) inverse[i] = own[i] > 0 ? 1 / own[i] : 0;
  uint64 rows = 0;
  IN_TURN (row, ROWS) {
    int any = 0;
    for (int x = 0; x < BRICK; ++x) any |= diagonal[in_row(row, x)] > 0;
    rows |= uint64(any) << row;
  }
  rows = block_or(rows);

  int coupled = 0, cut = 0, stiff = 0;
  FOR_VOXELS (v) {
    float couplings = 0;
    FOR_AXES (axis) {
      const float lower = w.lower(v, axis), upper = w.upper(v, axis);
      couplings += lower + upper;
      coupled += (lower > 0) + (upper > 0);
      cut |= (diagonal[v] > 0) & (((diagonal[v - unit(axis)] > 0) & (lower != 1)) |
                                  ((diagonal[v + unit(axis)] > 0) & (upper != 1)));
    }
    stiff |= (diagonal[v] > 0) & (couplings > (1 - LEAKY) * diagonal[v]);
  }
  coupled = block_sum(coupled), cut = block_or(cut), stiff = block_or(stiff);
  if (first_lane()) {
    matrix.rows[brick] = rows;
    matrix.is_cut[brick] = cut;
    is_stiff[brick] = stiff;
    if (stiff) atomic_add(stiff_faces, uint64(coupled));
  }
}

KERNEL(128) read_rhs(Bricks callers, const int* sources, const float* rhs, Matrix matrix, float* b) {
  const int brick = block_index();
  const float* from = callers.of(rhs, sources[brick]);
  const float* diagonal = matrix.bricks.of(matrix.diagonal, brick);
  float* to = matrix.bricks.of(b, brick);
  FOR_LANES (i, VOXELS) to[i] = diagonal[i] > 0 ? from[i] : 0;
}

// A block takes one of the caller's bricks.
KERNEL(128) write_solution(Bricks bricks, const double* x, Bricks callers, const int* ranks,
                    float* solution) {
  const int brick = ranks[block_index()];
  float* to = callers.of(solution, block_index());
  if (brick == ABSENT) {
    FOR_LANES (i, VOXELS) to[i] = 0;
  } else {
    const double* from = bricks.of(x, brick);
    FOR_LANES (i, VOXELS) to[i] = float(from[i]);
  }
}
