"""The multigrid preconditioner (see multigrid.cu)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sparseflip.device import Array, Device, blocks_for, primitives
from sparseflip.device.buffers import Workspace
from sparseflip.grid import Bricks
from sparseflip.poisson.matrix import Matrix

_FROM_ZERO, _FROM_NEIGHBOURS, _FROM_ALL = range(3)  # As in multigrid.cu.

# Sweeps within a brick cost far less than fetching it does.
_HALF_SWEEPS = 6

# Coarsening ends at about the couplings of 3^3 voxels, which this many sweeps all but solve.
_COARSEST_FACES = 54
_COARSEST_HALF_SWEEPS = 16
_MAX_LEVELS = 24  # By then the whole range of coordinates is one voxel.


class _Level(NamedTuple):
    matrix: Matrix
    x: Array
    b: Array
    parents: Array


class Multigrid:
    def __init__(self, device: Device, brick_log2: int) -> None:
        self._device = device
        self._brick_log2 = brick_log2
        self._kernels = device.kernels("poisson/multigrid", BRICK_LOG2=brick_log2)
        self.workspaces: dict[int, Workspace] = defaultdict(lambda: Workspace(device))

    def prepare(
        self, matrix: Matrix, r: Array, z: Array, progress: Array
    ) -> list[Callable[[], None]]:
        """Builds the coarse levels, and returns the launches of one V-cycle from r to z."""
        levels = [self._level(matrix, z, r)]
        while len(levels) < _MAX_LEVELS:
            if self._device.download(levels[-1].matrix.stiff_faces)[0] <= 2 * _COARSEST_FACES:
                break
            levels.append(self._coarsen(levels[-1], self.workspaces[len(levels)]))
        return list(self._cycle(levels, progress))

    def _level(self, matrix: Matrix, x: Array, b: Array) -> _Level:
        parents = matrix.workspace.get("parents", (matrix.bricks.count,), np.int32)
        return _Level(matrix, x, b, parents)

    def _coarsen(self, fine: _Level, workspace: Workspace) -> _Level:
        """Smoothing all but solves droplets and sheets, so only stiff bricks go further."""
        device, kernels, bricks = self._device, self._kernels, fine.matrix.bricks
        is_stiff, blocks = fine.matrix.is_stiff, blocks_for(bricks.count)
        markers = fine.parents  # Not yet in use.
        kernels.mark_eldest(blocks, bricks, is_stiff, markers)
        offsets = primitives.scan(markers)
        keys = device.empty(primitives.total(offsets), np.uint64)
        kernels.list_parents(blocks, bricks, is_stiff, offsets, fine.parents, keys)
        matrix = Matrix(workspace, self._brick_log2, Bricks.from_keys(keys))
        coarse = self._level(matrix, matrix.vector("x"), matrix.vector("b"))
        device.clear(matrix.coefficients)
        device.clear(coarse.b)
        kernels.coarsen(bricks.count, fine, matrix)
        matrix.classify()
        return coarse

    def _cycle(self, levels: list[_Level], progress: Array) -> Iterator[Callable[[], None]]:
        kernels, (level, *coarser) = self._kernels, levels
        blocks = level.matrix.bricks.count
        sweeps = _HALF_SWEEPS if coarser else _COARSEST_HALF_SWEEPS
        yield kernels.smooth.bind(blocks, level, progress, 0, 0, sweeps, _FROM_ZERO)
        yield kernels.smooth.bind(blocks, level, progress, 1, 0, sweeps, _FROM_NEIGHBOURS)
        if coarser:
            yield kernels.restrict_residual.bind(blocks, level, progress, coarser[0].b)
            yield from self._cycle(coarser, progress)
            yield kernels.prolong.bind(blocks, level, progress, coarser[0].x)
        last_colour = (sweeps - 1) % 2
        yield kernels.smooth.bind(blocks, level, progress, 1, last_colour, sweeps, _FROM_ALL)
        yield kernels.smooth.bind(blocks, level, progress, 0, last_colour, sweeps, _FROM_ALL)
