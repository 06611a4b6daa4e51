// The channels of a FLIP step. Velocities are in m/s, on the lower faces of voxels (a MAC grid).
#pragma once
#include "grid/apron.cuh"
#include "stepping/particles.cuh"

// Bits of Grid::flags.
constexpr int AT_WALL = 1;   // It has an open face, and one that a solid closes wholly or in part.
constexpr int SCREENED = 2;  // Some space within a particle's reach of it is behind a thin solid.
constexpr int BURIED = 4;    // It has no open face.
constexpr int LIQUID = 8;    // It is under the surface, and not buried.

// From the first of these levels to the second, a particle passes from liquid to spray. A flat
// surface is at 0, and one particle of eight alone makes no level under 0.5. Nor is there one under
// the second where no voxel around is liquid.
constexpr float LIQUID_LEVEL = 0.25f, SPRAY_LEVEL = 0.45f;

// Until the level is known, `bricks` are all that there are. After that they are the wet ones:
// those near liquid. The rest hold only spray, and their velocity, leak and pressure are stale.
struct Grid {
  Bricks bricks;

  // Solids. They are worked out once for a brick, unless something near it moves.
  int* is_voxelised;  // By slot.
  float* open[3];     // The share of each face that liquid can cross.
  float* room;        // What `density` would be if all the space outside solids were full.
  float* solid_flux;  // What moving solids and emitters add to a voxel's outflow.
  uint8* flags;

  // Liquid.
  float* density;    // Of particles, under the trilinear kernel: 1 within the liquid.
  float* level;      // Voxels from the surface, negative inside, within [-1, 1].
  uint8* released;   // Whether liquid is leaving a wall here, which makes the voxel air.
  float* leak;       // Of the Poisson system. Negative where there is no unknown.
  float* pressure;   // As p dt / (rho h), in m/s. Before the solve, the right-hand side.
  float* spreading;  // The same for the potential that evens out the density, in voxels.

  // Four fields on faces, most with more than one use in the course of a step.
  float*
      velocity[3];    // Momentum, the pressure's change to the velocity, and then the new velocity.
  float* scratch[3];  // Weight, and then the new velocity before walls have their say.
  float* previous[3];  // The particles' velocity, and then what they add to a share of their own.
  float* shift[3];     // What evens out the density, in voxels.

  template <class T>
  DEVICE T* own(T* channel) const {
    return bricks.of(channel, block_index());
  }
};

struct Boundaries {
  Shapes solids;
  Walls walls;
  Inflows inflows;
  float speed;  // In m/s, of a voxel a step.
};

// From a voxel's lowest corner to the middle of its face, or for axis 3 to its centre.
DEVICE Float3 face_offset(int axis) { return (cast<float>(-unit(axis)) + 1.0f) * 0.5f; }

DEVICE float hat(float x) { return greater(1 - fabsf(x), 0.0f); }
DEVICE float trilinear_weight(Float3 r) { return hat(r.x) * hat(r.y) * hat(r.z); }

// A point this far behind the tangent plane of the nearest solid, and yet not in it, is on its
// other side. Less than half the thinnest wall that holds liquid.
constexpr float BEHIND = 0.15f;

DEVICE bool is_screened(const Nearest& solid, Float3 from_centre) {
  return solid.distance + dot(from_centre, solid.normal) < -BEHIND;
}

// One over the share of the way from a liquid voxel to an air voxel at which the surface lies
// (Gibou et al. 2002). A released voxel has its zero pressure at its centre.
DEVICE float ghost_weight(float liquid_level, float air_level) {
  // A bound on the voxel's depth, and not on each weight, so that all its faces see one surface.
  constexpr float SHALLOWEST = 0.01f;
  return 1 + greater(air_level, 0.0f) / greater(-liquid_level, SHALLOWEST);
}

// Combines the 3^3 values around each voxel of a brick into `out`, an axis at a time, and spoils
// `in`. Each pass runs through the whole tile as one line: what wraps round stays in the apron.
template <class Combine>
DEVICE void combine_around(Tile<1>& in, Tile<1>& out, Combine combine) {
  int stride = 1, margin = 0;
  FOR_AXES (axis) {
    const float* from = (axis == 1 ? out : in).values;
    float* to = (axis == 1 ? in : out).values;
    margin += stride;
    FOR_RANGE (i, margin, in.SIZE - margin)
      to[i] = combine(from[i - stride], from[i], from[i + stride]);
    stride *= in.SIDE;
    barrier();
  }
}

// Nearest first: a voxel counts 1, its faces 1/8, its edges 1/64 and its corners 1/512.
DEVICE void sum_around(Tile<1>& in, Tile<1>& out) {
  combine_around(in, out, [](float a, float own, float b) { return own + (a + b) / 8; });
}
