// Rays through a volume whose quads are a colour and, as w, the extinction in each voxel's length.
#pragma once
#include "grid/volume.cuh"
#include "render/ray.cuh"

constexpr float OPAQUE = 0.004f;  // A transmittance that eight bits cannot tell from none.

constexpr float SUN_BLUR = 0.07f, SKY_BLUR = 0.4f;

// The share of a light that gets this deep. Smoke scatters most of what it stops, so some gets in
// by other ways, as if the smoke were thinner.
DEVICE float seeping(float depth) {
  constexpr float SCATTERED = 0.25f, THINNING = 0.22f;
  return mix(expf(-depth), expf(-THINNING * depth), SCATTERED);
}

// From dull red at 0 to yellow at 1.
DEVICE Colour flame(float heat) {
  return Colour{1, 0.08f + 0.3f * saturate(heat), 0.07f * squared(saturate(heat))} *
         greater(heat, 0.f);
}

struct Smoke {
  Volume volume;
  Float3 corner;  // Of the grid, in picture coordinates.
  Float3 lo;      // The box of the stored blocks, in the volume's.
  Float3 hi;

  DEVICE Float3 centre_of(int block, int cell) const {
    return corner + volume.centre_of(block, unflatten(cell, BLOCK));
  }

  // The light of the smoke before `limit`, with what it lets through of `behind()`. The colours are
  // the light that each voxel's length gives off.
  template <class Behind>
  DEVICE Colour over(const Ray& from_camera, float limit, Behind behind) const {
    constexpr float STRIDE = 0.7f;  // In cells.
    const Ray ray{from_camera.origin - corner, from_camera.direction};
    const Float3 reciprocal = ray.reciprocal();
    const Span span = Span{0, limit}.within(lo, hi, ray.origin, reciprocal);
    Colour light{};
    float through = 1;
    for (float t = span.near; t < span.far && through > OPAQUE;) {
      const Visit visit = enter(ray, reciprocal, t);
      const float length = lesser(visit.exit, span.far) - t;
      if (visit.region.block >= 0) {
        const int steps = 1 + int(length / (STRIDE * float(1 << visit.region.level)));
        const float step = length / steps;
        for (int i = 0; i < steps; ++i) {
          const Quad here = volume.sample(visit.region, ray.at(t + (i + 0.5f) * step));
          // With exp(x) as its cubic, exp(-x) and its mean over the step cost one division.
          const float depth = clamp(here.w * step, 0.f, 1e9f);
          const float rise = 1 + depth * (1 / 2.f + depth * (1 / 6.f));
          through /= 1 + depth * rise;
          light = light + here.xyz() * (through * rise * step);
        }
      }
      t = visit.exit;
    }
    return through > OPAQUE ? light + behind() * through : light;
  }

  // The optical depth from `start` on. Steps grow by `blur` of the way gone, which softens shadows
  // with distance as a broad light does.
  DEVICE float depth(const Ray& towards_light, float start, float blur) const {
    constexpr float DEEPEST = 20;  // Hardly any light gets further.
    const Ray ray{towards_light.origin - corner, towards_light.direction};
    const Float3 reciprocal = ray.reciprocal();
    const Span span = Span{start, NEVER}.within(lo, hi, ray.origin, reciprocal);
    float sum = 0, gone = 0;
    for (float t = span.near; t < span.far && sum < DEEPEST;) {
      const Visit visit = enter(ray, reciprocal, t);
      if (visit.region.block < 0) t = visit.exit;
      while (t < lesser(visit.exit, span.far)) {
        const float step = float(1 << visit.region.level) + blur * gone;
        sum += volume.sample(visit.region, ray.at(t)).w * step;
        gone += step;
        t = greater(t + step, beyond(t));
      }
    }
    return greater(sum, 0.f);
  }

 private:
  struct Visit {
    Region region;
    float exit;
  };

  // A little further along a ray, by enough to count in a float.
  static DEVICE float beyond(float t) { return t + 1e-3f + 1e-6f * t; }

  DEVICE Visit enter(const Ray& ray, Float3 reciprocal, float t) const {
    const Int3 voxel = volume.voxel_at(ray.at(beyond(t)));
    const Region region = volume.find(voxel);
    const Float3 first = cast<float>(voxel & -(1 << region.log2));
    const Span span =
        Span{0, NEVER}.within(first, first + float(1 << region.log2), ray.origin, reciprocal);
    return {region, greater(span.far, beyond(t))};
  }
};
