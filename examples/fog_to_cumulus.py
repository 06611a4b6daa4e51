"""Fog lies on cold, wet ground at the left, and cumulus grows over the warm ground at the right."""

import sparseflip as sf

scene = sf.Landscape(
    voxel_size=25,
    bounds=sf.Box((0, 0, 0), (12800, 1600, 3200)),
    temperature=290,
    lapse_rate=0.0087,
    inversion=1000,
    humidity=0.9,
    vorticity_confinement=0.03,
    roughness=200,
    ground_heat=[[-22, -22, -14, 3, 8, 13, 17, 20]],
    ground_moisture=[[1, 1, 1, 0.6, 0.3, 0.18, 0.12, 0.1]],
)

if __name__ == "__main__":
    sim = sf.Atmosphere(scene, memory_budget=95e6)
    for _ in range(48):
        sim.advance(40)
    sim.save("fog-to-cumulus.h5")
