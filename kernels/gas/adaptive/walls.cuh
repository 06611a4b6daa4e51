// The sides of the box that are not open.
#pragma once
#include "device/vector.cuh"

struct Walls {
  Float3 velocities[6];
  int sides;  // Those that act on the gas, as bits. In 2D the z sides do not.

  DEVICE bool has(int side) const { return sides >> side & 1; }
};
