// A 7-point matrix on bricks, never stored as a matrix:
//
//   (A x)[v] = diagonal[v] x[v] - sum over the six faces of coupling[face] x[neighbour]
//
// A voxel with a zero diagonal is no unknown, and every vector is zero there.
#pragma once
#include "grid/rows.cuh"

struct Matrix {
  Bricks bricks;
  float* diagonal;
  float* coupling[3];  // Across each voxel's lower faces.
  float* inverse;      // Of the diagonal, and zero where that is.
  uint64* rows;        // By brick: those with any unknown.
  // By brick: whether two adjacent unknowns have a coupling other than 1. Only such a brick reads
  // its couplings.
  int* is_cut;
};

// The progress of a solve. It stays on the device, and once it is done each kernel returns at once,
// so the host can queue iterations without waiting to learn whether they are needed.
struct Progress {
  double initial;  // |b|^2
  double current;  // |r|^2
  double rz;
  double alpha;
  double beta;
  int iterations;
  int done;
};

// A brick's couplings, those of its upper faces included.
struct Couplings {
  Tile<1> across[3];

  DEVICE void load(const Matrix& matrix, int brick) {
    FOR_AXES (axis) {
      const float* own = matrix.bricks.of(matrix.coupling[axis], brick);
      FOR_VOXELS (v) across[axis][v] = own[index_of(v)];
      across[axis].load_face(matrix.bricks, brick, matrix.coupling[axis], axis, 1);
    }
  }
  DEVICE void load(const Matrix& matrix, int brick, uint64 rows) {
    FOR_AXES (axis) {
      clear(across[axis]);
      load_rows(across[axis], matrix.bricks.of(matrix.coupling[axis], brick), rows);
      load_apron(across[axis], matrix.bricks, brick, matrix.coupling[axis], rows, axis, 1);
    }
  }
  DEVICE float lower(Int3 v, int axis) const { return across[axis][v]; }
  DEVICE float upper(Int3 v, int axis) const { return across[axis][v + unit(axis)]; }
};

// Serves for a brick that is not cut: a face that is not coupled has a zero behind it.
struct Ones {
  DEVICE float lower(Int3, int) const { return 1; }
  DEVICE float upper(Int3, int) const { return 1; }
};

template <class Weights>
DEVICE float neighbour_sum(const Weights& w, const Tile<1>& x, Int3 v) {
  float along[3];
  FOR_AXES (axis)
    along[axis] = w.lower(v, axis) * x[v - unit(axis)] + w.upper(v, axis) * x[v + unit(axis)];
  return along[0] + along[1] + along[2];
}

// By differences, which are exact in float32 where x is large and smooth, as pressure is at depth.
template <class Weights>
DEVICE float product(const Weights& w, float diagonal, const Tile<1>& x, Int3 v) {
  float sum = 0, leak = diagonal;
  FOR_AXES (axis) {
    const float lower = w.lower(v, axis), upper = w.upper(v, axis);
    sum += lower * (x[v] - x[v - unit(axis)]) + upper * (x[v] - x[v + unit(axis)]);
    leak -= lower + upper;
  }
  sum += leak * x[v];
  return diagonal > 0 ? sum : 0;
}

template <class Weights>
DEVICE void multiply_with(const Weights& w, const float* diagonal, const Tile<1>& x, float* out) {
  FOR_VOXELS (v) out[index_of(v)] = product(w, diagonal[index_of(v)], x, v);
}

// One brick's values of A x. Ends with a barrier.
DEVICE void multiply_brick(const Matrix& matrix, int brick, const float* x, float* out) {
  SHARED Tile<1> tile;
  SHARED Couplings couplings;
  const bool is_cut = matrix.is_cut[brick];
  const float* diagonal = matrix.bricks.of(matrix.diagonal, brick);
  tile.load_faces(matrix.bricks, brick, x);
  if (is_cut) couplings.load(matrix, brick);
  barrier();
  if (is_cut)
    multiply_with(couplings, diagonal, tile, out);
  else
    multiply_with(Ones{}, diagonal, tile, out);
  barrier();
}
