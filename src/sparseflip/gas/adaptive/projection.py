"""Makes the velocity free of divergence (see project.cu and multigrid.cu).

The last step's pressure is the first guess. Each upstroke of multigrid on what is left then gives
the next direction of flexible conjugate gradients, so that none can make things worse.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseflip.device import Array
from sparseflip.gas.adaptive.grid import AdaptiveGrid, Velocity
from sparseflip.gas.adaptive.pockets import balance_pockets
from sparseflip.grid.snapshot import VELOCITY
from sparseflip.poisson import Solution
from sparseflip.scene import GasScene
from sparseflip.scene.device_shapes import ShapesView

PRESSURE = "pressure"
SPARES = 5
_MAX_UPSTROKES = 100
_HALF_SWEEPS = 3
_PASSES = 2
_ROOT_HALF_SWEEPS = 64  # These all but solve one block.
# Of the top speed, for each voxel: a divergence that is lost in the velocity's rounding.
_ROUNDING = 1e-9


class Solids(NamedTuple):
    """As in bodies.cuh."""

    shapes: ShapesView
    speed: float


class _Blowing(NamedTuple):
    through: NDArray[np.float64]


class _Relaxation(NamedTuple):
    r: Array
    coarse: Array
    previous: Array | None
    result: Array
    half_sweeps: int


class Projector:
    def __init__(self, grid: AdaptiveGrid, scene: GasScene, tolerance: float | None) -> None:
        self._grid = grid
        self._tolerance = tolerance
        self._blowing = _Blowing(scene._blowing)
        self._has_solids = bool(scene.solids)
        self._kernels = grid.kernels("project")
        self._multigrid = grid.kernels("multigrid")
        self._sums = grid.sums.view(self._kernels.dtype("Sums"))
        self._totals = grid.device.empty(3, np.float64)

    def solve(self, solids: Solids, speed: float) -> Solution:
        """Finds the pressure, for gas that is about as fast as `speed`."""
        grid, kernels = self._grid, self._kernels
        p, (r, z, d, q, between) = grid.fields[PRESSURE], grid.spares[:SPARES]
        inflow, volume = self._find_inflow(solids, r)
        # What cannot get out of a sealed space is left in it, evenly. Unless gas is pushed about
        # among solids, the only such space that can have any is a closed box as a whole.
        excess = 0.0
        if solids.speed or (self._has_solids and self._blowing.through.any()):
            balance_pockets(grid, r, [z, d, q])
        elif volume and not grid.open_sides:
            excess = inflow / volume
        length, _ = self._best_length(p, r, q)
        initial, current = self._step(0.0, length, excess, p, q, r)
        goal = max((self._tolerance or 0) ** 2 * initial, (_ROUNDING * speed) ** 2 * volume)

        upstrokes, energy = 0, 0.0
        while current > goal and upstrokes < (_MAX_UPSTROKES if self._tolerance else 1):
            self._upstroke(r, z, between)
            if upstrokes:
                overlap = self._add_up(kernels.dot_active, z, q)[0]
                grid.each_block(kernels.turn_direction, grid.span(), z, -overlap / energy, d)
            else:
                z, d = d, z
            length, energy = self._best_length(d, r, q)
            _, current = self._step(1.0, length, 0.0, d, q, r)
            upstrokes += 1
            if not length:  # Rounding has left no direction to descend in.
                break
        residual = math.sqrt(current / initial) if initial else 0.0
        return Solution(upstrokes, residual, not self._tolerance or current <= goal)

    def subtract_gradient(self, top_speed: Array) -> None:
        grid, p, velocity = self._grid, self._grid.fields[PRESSURE], self._velocity()
        grid.each_block(
            self._kernels.subtract_gradient, self._grid.in_use(), p, velocity, top_speed
        )
        for axis, along in enumerate(velocity.along):
            self._each_junction(self._kernels.mend_junction_gradient, axis, p, along)

    def _find_inflow(self, solids: Solids, b: Array) -> tuple[float, float]:
        """Returns the sum of b, and the volume of the gas."""
        grid, kernels, velocity = self._grid, self._kernels, self._velocity()
        grid.each_block(kernels.find_inflow, grid.in_use(), velocity, self._blowing, b, self._sums)
        for axis, along in enumerate(velocity.along):
            self._each_junction(kernels.add_junction_inflow, axis, along, b)
        if solids.speed:
            areas = Velocity(grid.spares[1:4])
            for axis, along in enumerate(areas.along):
                grid.device.clear(grid.rows(along))
                self._each_junction(kernels.add_junction_areas, axis, along)
            grid.each_block(kernels.push_by_solids, grid.in_use(), solids, areas, b, self._sums)
        inflow, volume, _ = self._totals_of_sums()
        return inflow, volume

    def _best_length(self, d: Array, r: Array, q: Array) -> tuple[float, float]:
        """Sets q to A d. Returns how far along d the error has the least energy, and d . q."""
        self._grid.each_block(
            self._kernels.apply_operator, self._grid.in_use(), d, r, q, self._sums
        )
        for axis in range(3):
            self._each_junction(self._kernels.add_junction_outflow, axis, d, q, self._sums)
        energy, slope, _ = self._totals_of_sums()
        return slope / energy if energy > 0 else 0.0, energy

    def _step(
        self, keep: float, length: float, excess: float, d: Array, q: Array, r: Array
    ) -> tuple[float, float]:
        p = self._grid.fields[PRESSURE]
        before, after, _ = self._add_up(
            self._kernels.step_pressure, keep, length, excess, d, q, p, r
        )
        return before, after

    def _upstroke(self, r: Array, z: Array, between: Array) -> None:
        grid, kernels = self._grid, self._multigrid
        for level in range(1, grid.top + 1):
            grid.each_block(kernels.restrict_residual_sums, grid.level(level), r)
        root = _Relaxation(r, z, None, z, _ROOT_HALF_SWEEPS)
        grid.each_block(kernels.relax_blocks, grid.level(grid.top), root)
        for level in reversed(range(grid.top)):
            previous = None
            for i in reversed(range(_PASSES)):
                result = between if i % 2 else z
                relaxation = _Relaxation(r, z, previous, result, _HALF_SWEEPS)
                grid.each_block(kernels.relax_blocks, grid.level(level), relaxation)
                previous = result

    def _velocity(self) -> Velocity:
        return Velocity(self._grid.arrays(VELOCITY))

    def _each_junction(self, kernel: Any, *arguments: Any) -> None:
        self._grid.each_item(kernel, self._grid.span(0, self._grid.dense - 1), *arguments)

    def _add_up(self, kernel: Any, *arguments: Any) -> list[float]:
        self._grid.each_block(kernel, self._grid.in_use(), *arguments, self._sums)
        return self._totals_of_sums()

    def _totals_of_sums(self) -> list[float]:
        self._kernels.add_up_sums(1, self._grid.in_use(), self._sums, self._totals)
        return list(map(float, self._grid.device.download(self._totals)))
