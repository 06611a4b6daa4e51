// Aprons: a border of its neighbours' voxels around a brick, so that a stencil reads as if the grid
// were dense. All exchange of voxels between bricks goes through here.
//
// A solver's kernel fills the apron of its own brick in shared memory, as a Tile. A channel that is
// sampled at scattered points stores its aprons instead: each of its slots is a Tile<1>.
#pragma once
#include "device/pack.cuh"
#include "grid/bricks.cuh"

// The eight values around a point, or around each of a pack of points, x fastest.
template <class F>
struct Trilinear {
  F corners[8];
  Vector<F> t;

  DEVICE F value() const { return blend(in_plane(0), in_plane(4), t.z); }
  DEVICE Vector<F> gradient() const {
    const F near = blend(slope(0), slope(2), t.y), far = blend(slope(4), slope(6), t.y);
    return {blend(near, far, t.z), blend(along_x(2) - along_x(0), along_x(6) - along_x(4), t.z),
            in_plane(4) - in_plane(0)};
  }

 private:
  static DEVICE F blend(F a, F b, F share) { return a + (b - a) * share; }
  DEVICE F slope(int i) const { return corners[i + 1] - corners[i]; }
  DEVICE F along_x(int i) const { return corners[i] + slope(i) * t.x; }
  DEVICE F in_plane(int i) const { return blend(along_x(i), along_x(i + 2), t.y); }
};

template <int APRON, class T = float>
struct Tile {
  static constexpr int SIDE = BRICK + 2 * APRON;
  static constexpr int SIZE = SIDE * SIDE * SIDE;
  T values[SIZE];

  // By voxel within the brick: from -APRON up to BRICK + APRON.
  DEVICE T& operator[](Int3 voxel) { return values[flatten(voxel + APRON, SIDE)]; }
  DEVICE T operator[](Int3 voxel) const { return values[flatten(voxel + APRON, SIDE)]; }

  // The brick with its faces, edges and corners; `background` where there is no neighbour.
  // As after any phase, a barrier must follow.
#if ON_CUDA
  DEVICE void load(const Bricks& bricks, int brick, const T* channel, T background) {
    FOR_CUBE (place, SIDE) {
      const T* value = bricks.near(channel, brick, place - APRON);
      (*this)[place - APRON] = value ? *value : background;
    }
  }
#else
  OUTLINED void load(const Bricks& bricks, int brick, const T* channel, T background) {
    for (int z = -1; z <= 1; ++z)
      for (int y = -1; y <= 1; ++y) {
        copy_rows<-1>(bricks, brick, y, z, channel, background);
        copy_rows<0>(bricks, brick, y, z, channel, background);
        copy_rows<1>(bricks, brick, y, z, channel, background);
      }
  }
#endif

  // The brick and the nearest layer of its six faces alone, which is all that a 7-point stencil
  // reads. A neighbour that is not there reads as zero.
  DEVICE void load_faces(const Bricks& bricks, int brick, const T* channel) {
    const T* own = bricks.of(channel, brick);
    FOR_VOXELS (v) (*this)[v] = own[index_of(v)];
    FOR_AXES (axis) {
      load_face(bricks, brick, channel, axis, -1);
      load_face(bricks, brick, channel, axis, 1);
    }
  }

  // The layer beside the lower (side -1) or upper (side 1) end of an axis.
  DEVICE void load_face(const Bricks& bricks, int brick, const T* channel, int axis, int side) {
    const int owner = bricks.neighbour(brick, unit(axis) * side);
    const int layer = side < 0 ? -1 : BRICK;
    if (owner == ABSENT) {
      FOR_SQUARE (a, b, BRICK) (*this)[in_layer(axis, layer, a, b)] = T(0);
    } else {
      const T* values = bricks.of(channel, owner);
      FOR_SQUARE (a, b, BRICK)
        (*this)[in_layer(axis, layer, a, b)] =
            values[index_of(in_layer(axis, layer & (BRICK - 1), a, b))];
    }
  }

  // At a point measured from the place of voxel (0, 0, 0)'s value.
  template <class F>
  DEVICE Trilinear<F> around(Vector<F> point) const {
    const auto x = round_down(point.x), y = round_down(point.y), z = round_down(point.z);
    const auto i = x + SIDE * y + SIDE * SIDE * z + flatten({APRON, APRON, APRON}, SIDE);
    Trilinear<F> found;
    found.t = point - Vector<F>{to_float(x), to_float(y), to_float(z)};
    UNROLL for (int row = 0; row < 4; ++row)
        load_pair(values + flatten({0, row & 1, row >> 1}, SIDE), i, found.corners[2 * row],
                  found.corners[2 * row + 1]);
    return found;
  }
  DEVICE float sample(Float3 point) const { return around(point).value(); }
  DEVICE Float3 gradient(Float3 point) const { return around(point).gradient(); }

#if !ON_CUDA
  // The reverse of `load`, for the layers from y = `bottom` up to but not including `top`. No other
  // block may be adding to the same voxels.
  OUTLINED void add_to(const Bricks& bricks, int brick, T* channel, int bottom, int top) const {
    for (int y = -1; y <= 1; ++y) {
      const int first = greater(begin(y), bottom),
                layers = lesser(begin(y) + width(y), top) - first;
      for (int z = -1; z <= 1 && layers > 0; ++z) {
        add_rows<-1>(bricks, brick, first, layers, z, channel);
        add_rows<0>(bricks, brick, first, layers, z, channel);
        add_rows<1>(bricks, brick, first, layers, z, channel);
      }
    }
  }
#endif

 private:
  static DEVICE Int3 in_layer(int axis, int layer, int a, int b) {
    return axis == 0 ? Int3{layer, a, b} : axis == 1 ? Int3{a, layer, b} : Int3{a, b, layer};
  }

#if !ON_CUDA
  static constexpr int begin(int side) { return side < 0 ? -APRON : side * BRICK; }
  static constexpr int width(int side) { return side ? APRON : BRICK; }

  // One neighbour's share. Its rows have a fixed length, so each is one move.
  template <int X>
  DEVICE void copy_rows(const Bricks& bricks, int brick, int y, int z, const T* channel,
                        T background) {
    const Int3 first{begin(X), begin(y), begin(z)};
    const T* from = bricks.near(channel, brick, first);
    T* to = &(*this)[first];
    T blank[width(X)];
    for (T& value : blank) value = background;
    for (int k = 0; k < width(z); ++k)
      for (int j = 0; j < width(y); ++j)
        memcpy(to + flatten({0, j, k}, SIDE), from ? from + index_of({0, j, k}) : blank,
               sizeof blank);
  }

  template <int X>
  DEVICE void add_rows(const Bricks& bricks, int brick, int y, int layers, int z,
                       T* channel) const {
    const Int3 first{begin(X), y, begin(z)};
    T* to = bricks.near(channel, brick, first);
    if (!to) return;
    const T* from = values + flatten(first + APRON, SIDE);
    ROLLED for (int j = 0; j < layers; ++j) {
      for (int k = 0; k < width(z); ++k) {
        ROLLED FOR_LANES (i, width(X)) to[index_of({i, j, k})] += from[flatten({i, j, k}, SIDE)];
      }
    }
  }
#endif
};

// A slot of a channel that stores its aprons.
using Padded = Tile<1>;

DEVICE Padded& padded(float* channel, int slot) { return reinterpret_cast<Padded*>(channel)[slot]; }
DEVICE const Padded& padded(const float* channel, int slot) {
  return reinterpret_cast<const Padded*>(channel)[slot];
}
