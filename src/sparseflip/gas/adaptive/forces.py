"""Sources, buoyancy, vorticity confinement and diffusion (see forces.cu and diffuse.cu)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparseflip.device import Array
from sparseflip.gas.adaptive.grid import AdaptiveGrid, Fields, Velocity
from sparseflip.gas.adaptive.projection import Solids
from sparseflip.grid.snapshot import VELOCITY
from sparseflip.scene import DeviceShapes, GasScene

# Explicit diffusion makes no new extreme up to a sixth, and walls drag twice as hard.
_MAX_DIFFUSION_RATE = 1 / 12


class _Lift(NamedTuple):
    density: Array
    temperature: Array
    weight: float
    buoyancy: float


class _Swirl(NamedTuple):
    along: Sequence[Array]
    strength: Array


class Forces:
    """All that changes the gas where it stands. `diffusion` is that of the `scalars`."""

    def __init__(
        self,
        grid: AdaptiveGrid,
        scene: GasScene,
        sources: DeviceShapes,
        scalars: Sequence[str],
        diffusion: float,
    ) -> None:
        self._grid, self._scene, self._scalars, self._diffusion = grid, scene, scalars, diffusion
        self._kernels = grid.kernels("forces")
        self._sources = sources.view(0, 0)
        held = [[*(s.velocity or [math.nan] * 3), *map(s._held, scalars)] for s in scene.sources]
        self._held = grid.device.upload(held, np.float32)

    def hold_sources(self) -> None:
        grid, fields = self._grid, Fields(self._grid.arrays([*VELOCITY, *self._scalars]))
        grid.each_block(
            self._kernels.hold_in_sources, grid.in_use(), self._sources, self._held, fields
        )

    def idle_sources(self) -> list[int]:
        """Those that hold the centre of no active cell."""
        grid, cells = self._grid, self._grid.device.zeros(len(self._scene.sources), np.int32)
        grid.each_block(self._kernels.find_sources, grid.in_use(), self._sources, cells)
        return [i for i, has_cell in enumerate(grid.device.download(cells)) if not has_cell]

    def lift(self, dt: float, top_acceleration: Array) -> None:
        grid, scene = self._grid, self._scene
        density, temperature, upward = grid.arrays(["density", "temperature", VELOCITY[1]])
        lift = _Lift(density, temperature, scene.smoke_weight, scene.buoyancy)
        grid.each_block(
            self._kernels.lift_blocks, grid.in_use(), lift, dt, upward, top_acceleration
        )

    def confine_vorticity(self, dt: float) -> None:
        if not self._scene.vorticity_confinement:
            return
        grid = self._grid
        velocity, swirl = Velocity(grid.arrays(VELOCITY)), _Swirl(grid.spares[:3], grid.spares[3])
        span, gain = grid.in_use(), self._scene.vorticity_confinement * dt
        grid.restrict(velocity.along)
        grid.each_block(self._kernels.find_swirl, span, velocity, swirl)
        grid.each_block(self._kernels.confine_swirl, span, swirl, gain, velocity)

    def diffusion_steps(self, dt: float) -> float:
        """How many explicit steps `diffuse` needs, before rounding up."""
        return self._rate(max(self._scene.viscosity, self._diffusion), dt) / _MAX_DIFFUSION_RATE

    def diffuse(self, dt: float, solids: Solids) -> None:
        grid, drag = self._grid, self._grid.kernels("diffuse").drag_at_walls
        for rate in self._rates(self._scene.viscosity, dt):
            self._exchange(VELOCITY, rate)
            velocity = Velocity(grid.arrays(VELOCITY))
            grid.each_block(drag, grid.in_use(), grid.walls, solids, velocity, rate)
        for rate in self._rates(self._diffusion, dt):
            self._exchange(self._scalars, rate)

    def _exchange(self, names: Sequence[str], rate: float) -> None:
        grid, kernel = self._grid, self._grid.kernels("diffuse").diffuse_fields
        old, new = grid.arrays(names), grid.spares[: len(names)]
        grid.restrict(old)
        grid.each_block(kernel, grid.in_use(), Fields(old), Fields(new), rate)
        grid.replace(names)

    def _rate(self, diffusivity: float, dt: float) -> float:
        return diffusivity * dt / self._scene.voxel_size**2

    def _rates(self, diffusivity: float, dt: float) -> list[float]:
        """Of each explicit step."""
        rate = self._rate(diffusivity, dt)
        steps = math.ceil(rate / _MAX_DIFFUSION_RATE)
        return [rate / steps for _ in range(steps)]
