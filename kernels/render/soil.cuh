// What terrain looks like from close by: its coverings, mottled and roughened by noise.
#pragma once
#include "render/terrain.cuh"

struct Soil {
  Colour albedo;
  Float3 normal;
  Colour glow;
};

// Linear colours, chosen by eye.
DEVICE Soil soil_at(const Terrain& terrain, Float3 x, float footprint) {
  constexpr Colour EARTH{0.15f, 0.11f, 0.07f}, STRAW{0.24f, 0.18f, 0.075f};
  constexpr Colour GRASS{0.085f, 0.115f, 0.035f}, WOODS{0.022f, 0.05f, 0.018f};
  constexpr Colour ROCK{0.17f, 0.15f, 0.13f}, CHAR{0.016f, 0.014f, 0.013f};
  constexpr Colour WATER{0.03f, 0.08f, 0.14f}, SNOW{0.62f, 0.64f, 0.68f};
  constexpr Colour EMBERS{5, 0.9f, 0.05f};
  const Coverings& maps = terrain.coverings;
  const float size = terrain.size(), away = terrain.outside(x);

  const float grain_period = 0.09f * size, grain_reach = grain_period / NOISE_SIDE + footprint;
  const auto grain_at = [&](Float3 at) { return terrain.noise(at, grain_period); };
  const float grain = grain_at(x) - 0.5f, patches = terrain.noise(x, 0.83f * size) - 0.5f;
  const Float3 slope = Terrain::slope_of([&](Float3 at) { return terrain.height(at); }, x,
                                         terrain.cell() + footprint);

  // Past the grid, what lasts wanders from its mirror image, and what the run has left fades.
  const Float3 wandered = x + Float3{patches, 0, terrain.noise(x, 2.3f * size) - 0.5f} * away;
  const float within = 1 - smoothstep(0, 3 * terrain.cell(), away);
  const float mottle = 0.3f * patches + 0.25f * grain;
  const float fuel = terrain.at(maps.fuel, wandered),
              moisture = terrain.at(maps.moisture, wandered);
  const float rock = smoothstep(0.5f, 0.95f, length(slope) + 0.5f * grain);
  const float burnt = smoothstep(0.1f, 0.5f, terrain.at(maps.burnt, x) * (1 + grain)) * within;
  const float water = terrain.at(maps.water, x) * within, snow = terrain.at(maps.snow, wandered);

  Colour albedo = mix(EARTH, STRAW, smoothstep(0, 0.7f, fuel + mottle));
  albedo = mix(albedo, GRASS, smoothstep(-0.1f, 0.45f, moisture + mottle) * saturate(8 * moisture));
  const float wooded =
      smoothstep(-0.1f, 0.3f, patches + grain) * saturate(2 * moisture + 0.5f * fuel);
  albedo = mix(mix(mix(albedo, WOODS, wooded), ROCK, rock), CHAR, burnt) * (1 + 0.4f * grain);
  albedo = mix(mix(albedo, WATER, water), SNOW, snow);

  const float roughness = (0.006f + 0.011f * greater(rock, wooded)) * (1 - greater(snow, water));
  const Float3 bumps = Terrain::slope_of(grain_at, x, grain_reach) * (roughness * grain_period);
  const float embers = terrain.at(maps.fire, x) * within * smoothstep(-0.3f, 0.3f, grain);
  return {albedo, normalised(Float3{0, 1, 0} - slope - bumps), EMBERS * squared(embers)};
}
