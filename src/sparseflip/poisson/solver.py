"""Conjugate gradients, scaled by the diagonal or preconditioned by multigrid (see cg.cu)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparseflip.device import Array, Device
from sparseflip.device.buffers import Workspace
from sparseflip.poisson.matrix import Matrix, System
from sparseflip.poisson.multigrid import Multigrid
from sparseflip.poisson.pockets import Pockets

METHODS = ("mgpcg", "cg")

# Iterations queued between two looks at the residual. Those past the last needed do no work.
_BATCH = {"mgpcg": 3, "cg": 10}
# Far more than any solve that is going to converge takes.
_MAX_ITERATIONS = {"mgpcg": 500, "cg": 20_000}


class Solution(NamedTuple):
    iterations: int
    residual: float  # |b - A x| / |b|
    converged: bool


class _Vectors(NamedTuple):
    x: Array
    r: Array
    z: Array
    d: Array
    q: Array
    diagonal: Array | None
    sums: Array
    rz_sums: Array
    progress: Array


class PoissonSolver:
    """Call `prepare` with a system, and then `solve` for any number of right-hand sides."""

    def __init__(self, device: Device, brick_log2: int, method: str = "mgpcg") -> None:
        self.method = method
        self._device = device
        self._brick_log2 = brick_log2
        self._workspace = Workspace(device)
        self._setup = device.kernels("poisson/matrix", BRICK_LOG2=brick_log2)
        self._cg = device.kernels("poisson/cg", BRICK_LOG2=brick_log2)
        self._pocket_kernels = device.kernels("poisson/pockets", BRICK_LOG2=brick_log2)
        self._multigrid = Multigrid(device, brick_log2) if method == "mgpcg" else None

    @property
    def nbytes(self) -> int:
        coarse = self._multigrid.workspaces.values() if self._multigrid else ()
        return self._workspace.nbytes + sum(workspace.nbytes for workspace in coarse)

    def prepare(self, system: System) -> None:
        self._forget()
        self._callers = system.bricks
        markers = self._device.empty(system.bricks.count, np.int32)
        self._setup.mark_bricks_with_unknowns(system.bricks.count, system, markers)
        bricks, self._sources, self._ranks = system.bricks.select(markers)
        bricks = replace(bricks, slots=None)
        self.matrix = matrix = Matrix(self._workspace, self._brick_log2, bricks)
        self._setup.assemble(bricks.count, system, self._sources, matrix)
        self._pockets = Pockets(self._pocket_kernels, system, self._sources, matrix)
        matrix.classify()
        q = matrix.vector("q")
        self.vectors = _Vectors(
            x=matrix.vector("x", np.float64),
            r=matrix.vector("r"),
            z=q,  # z is spent by the time that q is made.
            d=matrix.vector("d"),
            q=q,
            diagonal=None if self._multigrid else matrix.diagonal,
            sums=self._workspace.get("sums", (bricks.count,), np.float64),
            rz_sums=self._workspace.get("rz_sums", (bricks.count,), np.float64),
            progress=self._workspace.get("progress", (1,), self._cg.dtype("Progress")),
        )
        self._iteration = self._launches_of_an_iteration()

    def solve(
        self, rhs: Array, solution: Array, tolerance: float, max_iterations: int | None = None
    ) -> Solution:
        """Fills the channel `solution`, which may be `rhs`, starting from zero.

        In a sealed pocket the mean of `rhs` is left out, and the least value is zero.
        """
        cg, v, bricks = self._cg, self.vectors, self.matrix.bricks
        limit = max_iterations or _MAX_ITERATIONS[self.method]
        self._setup.read_rhs(bricks.count, self._callers, self._sources, rhs, self.matrix, v.r)
        self._pockets.balance(v.r)
        cg.start(bricks.count, v)
        cg.finish_start(1, v, bricks.count)
        judge = cg.judge.bind(1, v, bricks.count, tolerance, limit)
        iteration = [*self._iteration, judge]
        while True:
            for launch in iteration * min(_BATCH[self.method], limit):
                launch()
            progress = self._device.download(v.progress)[0]
            if progress["done"]:
                break
        self._pockets.raise_to_zero(v.x)
        self._setup.write_solution(
            self._callers.count, bricks, v.x, self._callers, self._ranks, solution
        )
        initial, current = float(progress["initial"]), float(progress["current"])
        residual = math.sqrt(current / initial) if initial else 0.0
        return Solution(int(progress["iterations"]), residual, residual <= tolerance)

    def _launches_of_an_iteration(self) -> list[Callable[[], None]]:
        cg, v, matrix = self._cg, self.vectors, self.matrix
        blocks = matrix.bricks.count
        precondition: list[Callable[[], None]] = []
        if self._multigrid:
            cycle = self._multigrid.prepare(matrix, v.r, v.z, v.progress)
            precondition = [*cycle, cg.dot_r_z.bind(blocks, v)]
        return [
            *precondition,
            cg.find_beta.bind(1, v, blocks),
            cg.turn.bind(blocks, v),
            cg.multiply.bind(blocks, matrix, v),
            cg.find_alpha.bind(1, v, blocks),
            cg.descend.bind(blocks, v),
        ]

    def _forget(self) -> None:
        """Lets go of the last system's arrays, so that a workspace can free them as it grows."""
        for name in ("matrix", "vectors", "_pockets", "_iteration"):
            vars(self).pop(name, None)
