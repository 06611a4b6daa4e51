"""A damp wind caps a mountain with cloud, and cumulus boils up in its lee."""

import sparseflip as sf

scene = sf.Landscape(
    voxel_size=25,
    bounds=sf.Box((0, 0, 0), (12800, 3200, 3200)),
    temperature=280,
    lapse_rate=0.0085,
    inversion=2600,
    humidity=0.79,
    wind=(7, 0, 0),
    vorticity_confinement=0.05,
    roughness=450,
    ground_heat=13,
    ground_moisture=0.3,
    height=[
        [0, 0, 0, 50, 150, 100, 0, 50, 300, 100, 0, 0],
        [0, 0, 50, 350, 1200, 500, 150, 250, 900, 300, 50, 0],
        [0, 0, 0, 100, 400, 200, 100, 100, 350, 150, 0, 0],
        [0, 0, 0, 0, 50, 50, 0, 0, 0, 0, 0, 0],
    ],
)

if __name__ == "__main__":
    sim = sf.Atmosphere(scene, memory_budget=95e6, cfl=3)
    for _ in range(48):
        sim.advance(32)
    sim.save("mountain-clouds.h5")
