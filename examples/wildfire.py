"""Dry grass catches fire, and the wind drives the flames up a hill."""

import sparseflip as sf

scene = sf.Landscape(
    voxel_size=2.5,
    bounds=sf.Box((0, 0, 0), (640, 640, 640)),
    temperature=303,
    lapse_rate=0.009,
    humidity=0.2,
    wind=(3, 0, 0),
    vorticity_confinement=0.4,
    roughness=30,
    height=[[0, 20, 90, 130], [0, 10, 70, 100], [0, 0, 20, 40], [0, 0, 0, 0]],
    fuel=[
        [0.4, 0.7, 0.9, 0.5, 0.1, 0],
        [0.8, 1.0, 0.6, 1.0, 0.7, 0.2],
        [0.9, 0.8, 1.1, 0.3, 0.9, 0.7],
        [0.6, 1.0, 0.8, 0.9, 1.0, 0.8],
        [0.3, 0.5, 0.1, 0.7, 0.6, 0.9],
        [0, 0, 0, 0.2, 0.5, 0.4],
    ],
    ignitions=[(130, 250), (110, 340), (150, 430)],
)

if __name__ == "__main__":
    sim = sf.Atmosphere(scene, memory_budget=95e6, cfl=4)
    for _ in range(48):
        sim.advance(5)
    sim.save("wildfire.h5")
