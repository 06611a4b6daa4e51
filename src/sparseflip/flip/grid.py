"""The channels of a FLIP step, and the stages that work on them alone (see grid.cuh)."""

from __future__ import annotations

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from sparseflip.checks import Vector
from sparseflip.device import Array, Kernels
from sparseflip.flip.options import Options
from sparseflip.grid import Atlas, Bricks, ChannelType, Topology
from sparseflip.poisson import PoissonSolver, Solution, System
from sparseflip.scene.device_shapes import ShapesView
from sparseflip.stepping.pattern import Pattern
from sparseflip.stepping.world import Inflows, Walls

_FACES = ChannelType(components=3)
CHANNELS = {
    "is_voxelised": ChannelType(np.int32, per_brick=True),
    "open": _FACES,
    "room": ChannelType(),
    "solid_flux": ChannelType(),
    "flags": ChannelType(np.uint8),
    "density": ChannelType(),
    "level": ChannelType(background=1),
    "released": ChannelType(np.uint8),
    "was_released": ChannelType(np.uint8),
    "leak": ChannelType(background=-1),
    "pressure": ChannelType(),
    "spreading": ChannelType(),
    "velocity": _FACES,
    "scratch": _FACES,
    "previous": _FACES,
    "shift": _FACES,
}
# What the next step and the queries read of the last one, and so what a checkpoint holds.
LASTING = ("was_released", "velocity", "pressure", "level", "leak", "flags")
VOXEL_BYTES = 4 * 22 + 3 + 50  # The channels, and the solver's vectors on all its levels.

# Letting go of walls waits for the next step, unless their pull rivals the strongest push.
_PULL_WORTH_A_SOLVE = 0.5
# What is left of an uneven density is still there for the next step, so a rough solve will do.
# CG alone leaves the smooth part for last, which is the part that matters, and so must go further.
_SPREADING_TOLERANCE = {"mgpcg": 0.3, "cg": 0.01}


class Forcing(NamedTuple):
    """What acts on the liquid in one step. Kernels take it as `Boundaries`."""

    solids: ShapesView
    walls: Walls
    inflows: Inflows
    speed: float  # In m/s, of a voxel a step.
    kick: Vector  # What gravity adds to a velocity.


class FlipGrid(Atlas):
    wet_bricks: Bricks  # These two are set by `narrow_to`, in each step.
    wet_ranks: Array

    def __init__(self, topology: Topology, options: Options) -> None:
        super().__init__(topology, **CHANNELS)
        self.solver = PoissonSolver(topology.device, topology.brick_log2, options.solver)
        self._options = options
        self._device = topology.device
        self._voxelised_inflows: tuple[int, ...] = ()

    def kernels(self, name: str, **defines: int) -> Kernels:
        return self._device.kernels(f"flip/{name}", BRICK_LOG2=self.topology.brick_log2, **defines)

    @property
    def wet(self) -> SimpleNamespace:
        """Made afresh, since one that was kept would hold old channels beside grown ones."""
        return self.among(self.wet_bricks)

    @property
    def system(self) -> System:
        return System(self.wet_bricks, self.leak, self.open)

    def voxelise_solids(self, forcing: Forcing, pattern: Pattern, any_moving: bool) -> None:
        if forcing.inflows.indices != self._voxelised_inflows:
            self.reset("is_voxelised")
            self._voxelised_inflows = forcing.inflows.indices
        self.kernels("solids").voxelise_solids(
            self.bricks.count, self, forcing, pattern, any_moving
        )

    def narrow_to(self, is_wet: Array) -> None:
        """Leaves the bricks of mere spray out of the rest of the step."""
        self.wet_bricks, _, self.wet_ranks = self.bricks.select(is_wet)

    def set_up_pressure(self, forcing: Forcing) -> None:
        self.kernels("pressure").set_up_pressure(self.wet_bricks.count, self.wet, forcing.kick)
        self.solver.prepare(self.system)

    def solve_pressure(self, forcing: Forcing) -> Solution:
        tolerance = self._options.tolerance
        kernels, wet = self.kernels("pressure"), self.wet
        self.reset("released")
        kernels.rejoin_walls(wet.bricks.count, wet, self.was_released, forcing.kick)
        self.set_up_pressure(forcing)
        solution = self.solver.solve(self.pressure, self.pressure, tolerance)
        if not self._options.separating_walls:
            return solution
        strongest = self._device.zeros(2, np.int32)
        kernels.release_walls(wet.bricks.count, wet, strongest)
        pull, push = self._floats(strongest)
        if not pull > _PULL_WORTH_A_SOLVE * push:
            return solution
        self.set_up_pressure(forcing)
        again = self.solver.solve(self.pressure, self.pressure, tolerance)
        return again._replace(iterations=solution.iterations + again.iterations)

    def solve_spreading(self) -> None:
        self.solver.solve(self.spreading, self.spreading, _SPREADING_TOLERANCE[self.solver.method])

    def project(self, forcing: Forcing, spreading_share: float) -> float:
        """Makes the fields that particles read. Returns their longest travel along an axis."""
        kernels, wet, blocks = self.kernels("project"), self.wet, self.wet_bricks.count
        flip_ratio, longest = self._options.kept_share, self._device.zeros(1, np.int32)
        kernels.subtract_gradient(blocks, wet, forcing.kick)
        kernels.extend_change(blocks, wet, forcing.kick)
        kernels.slip_along_walls(blocks, wet, forcing)
        kernels.prepare_advection(blocks, wet, flip_ratio, forcing.speed, spreading_share, longest)
        return self._floats(longest)[0]

    def commit(self) -> None:
        """Makes this step's released walls those that the next starts from."""
        self.swap("released", "was_released")

    def _floats(self, bits: Array) -> list[float]:
        return [float(value) for value in self._device.download(bits.view(np.float32))]
