"""The blocks of the adaptive grid, and the fields on them (see grid.cuh and topology.cu)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseflip.device import Array, Device, Kernels, blocks_for, primitives
from sparseflip.errors import DeviceError, SceneError
from sparseflip.gas.adaptive.budget import block_limits, dense_counts, padded
from sparseflip.scene import GasScene

CELLS = 64
RANKS = 4096  # As in choose.cu.
PASSING_BYTES = 1 << 15  # Set aside for what is allocated for a moment.
_MAX_FIELDS = 16  # As in grid.cuh.
_EMPTY_SLOT_BYTE = 0x7F
_SLOTS_PER_BLOCK = 4
_RUN_ON_CPU = 64  # Blocks to a call: the call alone costs as much as a stencil on one.


class Span(NamedTuple):
    """What a kernel takes as `Grid`: all of it, and the blocks that the launch is for."""

    blocks: Array
    fluidity: Array
    table: Array
    slots: int
    first: int
    count: int  # type: ignore[assignment]
    voxels: tuple[int, int, int]
    open_sides: int
    passed_sides: int


class Fields:
    """What a kernel takes as `Fields`."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.count = len(arrays)
        self.values = [*arrays, *[None] * (_MAX_FIELDS - len(arrays))]


class Velocity(NamedTuple):
    along: Sequence[Array]


class _Walls(NamedTuple):
    velocities: NDArray[np.float64]
    sides: int


def _as_bits(truths: Iterable[Any]) -> int:
    return sum(1 << i for i, truth in enumerate(truths) if truth)


class AdaptiveGrid:
    """All its memory is allocated at the start, and is at most `budget` less `other_bytes`.

    `fields` last from step to step, and `spares` are for any stage to use. Between stages, inactive
    cells hold the mean of their children. `least_counts` are blocks that each level must have room
    for, whatever the budget: those of a checkpoint.
    """

    def __init__(
        self,
        device: Device,
        scene: GasScene,
        names: Sequence[str],
        *,
        spares: int,
        budget: int,
        other_bytes: int,
        least_counts: Sequence[int] = (),
    ) -> None:
        self.device = device
        self.open_sides = _as_bits(scene._is_open)
        self.passed_sides = self.open_sides | _as_bits(scene._blowing)
        self.walls = _Walls(
            scene._wall_velocities, ~self.open_sides & _as_bits([1] * 2 * scene._axes)
        )
        self.voxels = padded(scene._cells, self.passed_sides)

        topology = self.kernels("topology")
        self._block_dtype, plan = topology.dtype("Block"), topology.dtype("Plan")
        integers = _SLOTS_PER_BLOCK + 2 + 8 + 3
        channels = len(names) + spares + 1
        self.block_bytes = self._block_dtype.itemsize + plan.itemsize + 1  # One is for the scans.
        self.block_bytes += 4 * (integers + CELLS * channels)
        self.fixed_bytes = other_bytes + self.block_bytes + 4 * RANKS + PASSING_BYTES + 1024
        self.limits = block_limits(self.voxels, budget, self.fixed_bytes, self.block_bytes)
        dense = dense_counts(self.voxels)
        for level, count in enumerate(least_counts):
            self.limits[level] = min(max(self.limits[level], count), dense[level])
        self.top = len(dense) - 1
        self.dense = next(level for level, n in enumerate(dense) if self.limits[level] == n)
        self.counts = [0] * self.top + [1]
        self._check_memory()

        capacity = 1 + sum(self.limits)
        self.blocks = device.zeros(capacity, self._block_dtype)
        self.table = device.empty(_SLOTS_PER_BLOCK * capacity, np.int32)
        self.fluidity = device.zeros((capacity, CELLS))
        self.fields = {name: device.zeros((capacity, CELLS)) for name in names}
        self.spares = [device.zeros((capacity, CELLS)) for _ in range(spares)]
        self.plans = device.zeros(capacity, plan)
        self.origins = device.zeros(capacity, np.int32)
        self.integers = device.zeros(capacity + 1, np.int32)
        self.ranks = device.zeros(8 * capacity, np.int32)
        self.sums = device.zeros((capacity, 3))
        self.tally = device.zeros(RANKS, np.int32)
        self._ungraded = device.zeros(1, np.int32)

    @property
    def nbytes(self) -> int:
        return self.fixed_bytes + self.block_bytes * sum(self.limits)

    def kernels(self, name: str) -> Kernels:
        return self.device.kernels(f"gas/adaptive/{name}")

    def arrays(self, names: Sequence[str]) -> list[Array]:
        return [self.fields[name] for name in names]

    def span(self, finest: int = 0, coarsest: int | None = None) -> Span:
        """The blocks of these levels and those between."""
        end = len(self.counts) if coarsest is None else coarsest + 1
        return Span(
            self.blocks,
            self.fluidity,
            self.table,
            self.table.size,
            1 + sum(self.counts[end:]),
            sum(self.counts[finest:end]),
            self.voxels,
            self.open_sides,
            self.passed_sides,
        )

    def in_use(self) -> Span:
        """The blocks that fields have values in. Coarser ones serve only the pressure solve."""
        return self.span(0, self.dense)

    def level(self, level: int) -> Span:
        return self.span(level, level)

    def each_block(self, kernel: Callable[..., None], span: Span, *arguments: Any) -> None:
        """Launches a kernel that loops with `FOR_BLOCKS`."""
        run = _RUN_ON_CPU if self.device.name == "cpu" else 1
        kernel(-(-span.count // run), span, *arguments)

    @staticmethod
    def each_item(kernel: Callable[..., None], span: Span, *arguments: Any) -> None:
        """Launches a kernel that takes an item for each block."""
        kernel(blocks_for(span.count), span, *arguments)

    def restrict(self, arrays: Sequence[Array]) -> None:
        kernel, fields = self.kernels("transfer").restrict_fields, Fields(arrays)
        for level in range(1, self.dense + 1):
            self.each_block(kernel, self.level(level), fields)

    def replace(self, names: Sequence[str]) -> None:
        """Makes the first spares these fields, and the fields' old memory spare."""
        for i, name in enumerate(names):
            self.fields[name], self.spares[i] = self.spares[i], self.fields[name]

    def build(self, refined: NDArray[np.uint8] | None = None) -> None:
        """Makes the blocks from the `refined` bits of each in order, or else the dense levels."""
        if refined is None:
            refined = np.full(sum(self.limits[self.dense + 1 :]), 0xFF, np.uint8)
        plans = np.zeros(len(refined), self.plans.dtype)
        plans["wanted"] = refined
        self.write(self.plans[1 : 1 + len(plans)], plans)
        root = np.zeros(1, self._block_dtype)
        root["level"], root["apron"][0, 13] = self.top, 1
        self.write(self.blocks[1:2], root)
        self._grow(self.top, None)
        is_whole = self.counts[self.dense :] == self.limits[self.dense :]
        if not is_whole or self.device.download(self._ungraded)[0]:
            raise SceneError("its blocks do not make a graded grid")

    def start_plans(self) -> None:
        self.each_item(self.kernels("topology").start_plans, self.span(), self.plans, self.origins)

    def follow_plans(self) -> None:
        """Refines what `plans` wants. New blocks get their fields from their parents.

        Their fluidity is left to the caller: they are those whose `origins` are 0.
        """
        self._grow(self.dense, self.origins)
        transfer, everything = self.kernels("transfer"), self.span()
        for name, field in self.fields.items():
            self.each_block(transfer.carry_over, everything, self.origins, field, self.spares[0])
            self.replace([name])
        old = self.fluidity
        self.each_block(transfer.carry_over, everything, self.origins, old, self.spares[0])
        self.fluidity, self.spares[0] = self.spares[0], old
        fields = Fields(list(self.fields.values()))
        self.each_block(transfer.prolong_to_new, self.in_use(), self.origins, fields)

    def flag_blocks(self) -> None:
        """To be called when the blocks or their fluidity have changed."""
        kernels, everything = self.kernels("fluidity"), self.span()
        self.each_block(kernels.mark_active, everything, self.integers)
        self.each_block(kernels.flag_blocks, everything, self.integers)

    def rows(self, array: Array, span: Span | None = None) -> Array:
        """Those of the blocks of a span, which by default are the ones in use."""
        span = span or self.in_use()
        return array[span.first : span.first + span.count]

    def read(self, array: Array, span: Span | None = None) -> NDArray[Any]:
        return self.device.download(self.rows(array, span))

    def write(self, array: Array, rows: NDArray[Any]) -> None:
        """Uploads a little at a time, so as to stay within the budget."""
        if rows.shape != array.shape or rows.dtype != array.dtype:
            raise SceneError(
                f"an array is {rows.dtype} {rows.shape}, not {array.dtype} {array.shape}"
            )
        step = PASSING_BYTES * len(rows) // max(rows.nbytes, 1) or 1
        for start in range(0, len(rows), step):
            self.device.copy(
                array[start : start + step], self.device.upload(rows[start : start + step])
            )

    def _grow(self, coarsest: int, origins: Array | None) -> None:
        """Makes all the levels below one afresh."""
        kernels = self.kernels("topology")
        for level in range(coarsest, 0, -1):
            span = self.level(level)
            self.each_item(kernels.count_children, span, self.plans, origins, self.integers)
            offsets = primitives.scan(self.integers[: span.count], self.integers[: span.count + 1])
            self.counts[level - 1] = primitives.total(offsets)
            if self.counts[level - 1] > self.limits[level - 1]:
                raise SceneError(f"it has more blocks at level {level - 1} than it says")
            self.each_item(kernels.place_children, span, self.plans, offsets, origins)
            self.each_block(kernels.link_children, span, self._ungraded)
        self.device.clear(self.table, _EMPTY_SLOT_BYTE)
        self.each_item(kernels.fill_table, self.span())

    def _check_memory(self) -> None:
        free = self.device.free_memory()
        if self.nbytes > free:
            raise DeviceError(
                f"the grid would take {self.nbytes / 1e6:,.0f} MB of its memory_budget, but "
                f"{self.device.name} has {free / 1e6:,.0f} MB free; give it a smaller one"
            )
