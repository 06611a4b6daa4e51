"""The FLIP stepper."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparseflip import checks
from sparseflip.device import Device, blocks_for, get_device
from sparseflip.errors import SimulationError
from sparseflip.flip.grid import LASTING, VOXEL_BYTES, FlipGrid, Forcing
from sparseflip.flip.options import Options
from sparseflip.flip.transfer import Transfer
from sparseflip.scene import Particles, Scene
from sparseflip.stepping import LiquidStepper, StepStats, Stopwatch
from sparseflip.stepping.pattern import layered_offsets

_KERNEL_FOLDERS = ("flip", "grid", "poisson", "stepping")


class SparseFLIP(LiquidStepper):
    """Liquid as particles, with its pressure solved on a sparse grid that follows them.

    Args:
        device: "auto", "cuda" or "cpu".
        transfer: "flip", or "apic", which is smoother and takes 36 more bytes a particle.
        flip_ratio: From 0 (PIC, viscous) to 1 (FLIP, lively). APIC has no use for it.
        particles_per_voxel: From 1 to 64.
        solver: "mgpcg" (multigrid) or "cg".
        tolerance: Of the pressure solve's residual, relative to its right-hand side.
        cfl: How many voxels anything may move in one of `advance`'s steps.
        seed: Of the particles' jitter.
        preserve_volume: Whether particles are moved back to an even density.
        separating_walls: Whether liquid lets go of a wall that would have to pull on it. Turn it
            off for suction, as in a siphon.
        brick_size: 8 or 4 voxels.
    """

    _METHOD = "flip"

    def __init__(
        self,
        scene: Scene,
        *,
        device: str | Device = "auto",
        transfer: str = "flip",
        flip_ratio: float = 0.97,
        particles_per_voxel: int = 8,
        solver: str = "mgpcg",
        tolerance: float = 1e-4,
        cfl: float = 2.0,
        seed: int = 0,
        preserve_volume: bool = True,
        separating_walls: bool = True,
        brick_size: int = 8,
    ) -> None:
        self._options = options = Options(
            transfer,
            flip_ratio,
            particles_per_voxel,
            solver,
            tolerance,
            cfl,
            seed,
            preserve_volume,
            separating_walls,
            brick_size,
        )
        brick_log2 = options.brick_size.bit_length() - 1
        checks.instance(scene, "scene", Scene)
        get_device(device).preload(_KERNEL_FOLDERS, BRICK_LOG2=brick_log2, APIC=options.is_apic)
        super().__init__(
            scene,
            device,
            asdict(options),
            brick_log2=brick_log2,
            offsets=layered_offsets(options.particles_per_voxel),
            seed=options.seed,
            voxel_bytes=VOXEL_BYTES,
            **({"affine": 9} if options.is_apic else {}),
        )
        self._grid = FlipGrid(self._topology, options)
        self._transfer = Transfer(self._grid, self._particles, options)
        if self._stored:
            self._grid.restore(self._stored["grid"])
        elif options.is_apic and any(isinstance(part, Particles) for part in scene.liquids):
            self._transfer.fit_affine()

    def velocity_at(self, points: ArrayLike) -> NDArray[np.float32]:
        """(N, 3) velocities of the last step at (N, 3) points. Zero away from the liquid.

        In spray, and before the first step, each is the mean of the particles within a voxel.
        """
        self._regroup(Stopwatch(self._device))
        at, liquid = self._upload_points(points), (self._topology, self._grid, self._particles)
        velocities = self._device.empty((len(at), 3))
        kernel = self._grid.kernels("sample").sample_velocity
        kernel(blocks_for(len(at)), *liquid, at, len(at), velocities)
        return self._device.download(velocities)

    def pressure_at(self, points: ArrayLike) -> NDArray[np.float32]:
        """(N,) pressures of the last step, in pascals above the air's. Zero outside the liquid."""
        at = self._upload_points(points)
        pressures = self._device.empty(len(at))
        kick = np.multiply(self.scene.gravity, self._last_dt)
        pascals = self.scene.density * self.scene.voxel_size / self._last_dt
        self._grid.kernels("sample").sample_pressure(
            blocks_for(len(at)), self._topology, self._grid, kick, pascals, at, len(at), pressures
        )
        return self._device.download(pressures)

    def _step(self, end: float, dt: float) -> StepStats:
        grid, transfer, stage = self._grid, self._transfer, Stopwatch(self._device)
        self._regroup(stage)
        forcing = self._forcing(end, dt)
        with stage("solids"):
            grid.voxelise_solids(
                forcing, self._pattern, self._world.solids.moves_during(self._time, end)
            )
        with stage("rasterise"):
            transfer.rasterise()
            transfer.find_liquid(forcing)
        with stage("solve"):
            solution = grid.solve_pressure(forcing)
        with stage("volume"):
            share = self._even_out(end, dt)
        with stage("project"):
            self._accept(grid.project(forcing, share), dt)
        with stage("advect"):
            transfer.advect(forcing)
        emitted, drained = self._move(end, stage)
        counts = self._particles.count, grid.bricks.count
        return StepStats(dt, *solution, *counts, stage.seconds, emitted, drained)

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "grid": self._grid.stored(LASTING)}

    def _forcing(self, end: float, dt: float) -> Forcing:
        world, h = self._world, self.scene.voxel_size
        x, y, z = (g * dt for g in self.scene.gravity)
        if self._particles.count or world.running(self._time, end):
            self._check_travel((self._top_speed(end) + math.hypot(x, y, z) / 2) * dt / h, dt)
        solids, inflows = world.solids.view(self._time, end), world.inflows(self._time, end)
        return Forcing(solids, world.walls, inflows, h / dt, (x, y, z))

    def _even_out(self, end: float, dt: float) -> float:
        """Solves for an even density, and returns the share of the way to go in this step.

        Unevenness grows with the distance travelled, and is undone at the same pace. Half at a time
        is enough to hold the volume, and stirs the particles less.
        """
        if not self._options.preserve_volume:
            return 0.0
        self._grid.solve_spreading()
        return min(self._signal_speed(end) * dt / self.scene.voxel_size, 0.5)

    def _accept(self, longest_travel: float, dt: float) -> None:
        """The last point at which a step can fail: no particle has changed yet."""
        try:
            self._check_travel(longest_travel, dt)
        except SimulationError:
            self._grid.reset("level")  # So that no query reads the failed step's fields.
            raise
        self._grid.commit()
        self._last_dt = dt

    def _signal_speed(self, end: float) -> float:
        # The second term is what gravity can add in a step.
        # It also keeps the shortest gravity waves stable.
        gravity = math.hypot(*self.scene.gravity)
        return self._top_speed(end) + math.sqrt(5 * gravity * self.scene.voxel_size)

    def _longest_step(self, end: float) -> float:
        speed = self._signal_speed(end)
        return self._options.cfl * self.scene.voxel_size / speed if speed else math.inf
