"""The ground and the surface on it (see ground.cuh and surface.cu)."""

from __future__ import annotations

import math
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from sparseflip.device import Array, blocks_for
from sparseflip.gas.adaptive.grid import AdaptiveGrid
from sparseflip.scene import Landscape

# What changes, and so is saved.
STATE = ("warmth", "water", "snow", "graupel", "fuel", "ash", "burning", "soil_water")
_GIVEN = ("height", "ground_heat", "ground_moisture")
_PASSING = ("air_warmth", "air_vapor", "wind_x", "wind_z", "heat", "vapor", "smoke")
MAPS = (*STATE, *_GIVEN, *_PASSING)

_CREEP, _MAX_CREEP = 0.5, 1 / 9  # As in surface.cu.
_IGNITION_VOXELS, _IGNITION_WARMTH = 3, 1000


class Ground:
    def __init__(self, grid: AdaptiveGrid, scene: Landscape) -> None:
        self._grid, self._scene = grid, scene
        self._kernels = grid.device.kernels("gas/atmosphere/surface")
        self._shape = grid.voxels[2], grid.voxels[0]
        self.maps = {name: grid.device.zeros(math.prod(self._shape)) for name in MAPS}
        self.launch_blocks = blocks_for(math.prod(self._shape))
        heights = scene._map("height") / scene.voxel_size
        self.peak = float(heights.astype(np.float32).max())
        warmth = scene._map("ground_heat")
        floor = scene._floor()
        for x, z in scene.ignitions:
            near = np.hypot(floor[0] - x, floor[1] - z) <= _IGNITION_VOXELS * scene.voxel_size
            warmth[near] = _IGNITION_WARMTH
        given = {name: scene._map(name) for name in (*_GIVEN[1:], "fuel", "snow")}
        past = np.subtract(self._shape, heights.shape)
        for name, values in {**given, "height": heights, "warmth": warmth}.items():
            values = np.pad(values, [(0, past[0]), (0, past[1])], "edge")
            grid.write(self.maps[name], values.astype(np.float32).ravel())

    def view(self) -> SimpleNamespace:
        """What a kernel takes as `Ground`."""
        maps = self.maps
        return SimpleNamespace(
            **maps,
            depth=self._shape[0],
            width=self._shape[1],
            peak=self.peak,
            voxel_size=self._scene.voxel_size,
            wind=(maps["wind_x"], maps["wind_z"]),
            gifts=(maps["heat"], maps["vapor"], maps["smoke"]),
        )

    def read(self, name: str) -> NDArray[np.float32]:
        """[z][x], within the scene's bounds."""
        values = self._grid.device.download(self.maps[name]).reshape(self._shape)
        return values[: self._scene._cells[2], : self._scene._cells[0]].copy()

    def substeps(self, dt: float) -> int:
        return math.ceil(_CREEP * dt / self._scene.voxel_size / _MAX_CREEP)

    def step(self, layers: Array, dt: float) -> None:
        """From the air that was read in each column, to what is to be given to it."""
        maps, steps = self.maps, self.substeps(dt)
        creep = _CREEP * dt / self._scene.voxel_size / steps
        self._grid.device.clear(maps["burning"])
        for _ in range(steps):  # The gifts are not yet made, so their memory is free.
            new = maps["heat"], maps["vapor"]
            self._kernels.creep_and_burn(self.launch_blocks, self.view(), creep, *new)
            maps.update(heat=maps["warmth"], vapor=maps["water"], warmth=new[0], water=new[1])
        self._kernels.exchange_at_surface(self.launch_blocks, self.view(), layers, dt)

    def looks(self) -> dict[str, NDArray[np.float32]]:
        """A snapshot's maps: the height, and how much each covering shows from 0 to 1."""
        read = self.read
        coverings = {
            "fuel": read("fuel"),
            "moisture": read("ground_moisture"),
            "burnt": read("ash") / 0.02,
            "water": read("water") / 5,
            "snow": (read("snow") + read("graupel")) / 0.5,
            "fire": (read("burning") > 0) * np.sqrt(read("fuel")),
        }
        shown = {
            f"{name}_cover": np.clip(values, 0, 1).astype(np.float32)
            for name, values in coverings.items()
        }
        return {"height": read("height") * np.float32(self._scene.voxel_size), **shown}
