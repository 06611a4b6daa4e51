"""Gas that is sealed in (see pockets.cu)."""

from typing import NamedTuple

import numpy as np

from sparseflip.device import Array
from sparseflip.gas.adaptive.grid import AdaptiveGrid


class _Pockets(NamedTuple):
    labels: Array
    inflows: Array
    volumes: Array
    largest: Array


def balance_pockets(grid: AdaptiveGrid, b: Array, spares: list[Array]) -> None:
    """Takes the net inflow of each pocket out of b, evenly. It works in three spares."""
    kernels, span = grid.kernels("pockets"), grid.in_use()
    labels, inflows, volumes = spares
    pockets = _Pockets(
        labels.view(np.int32), inflows.view(np.uint64), volumes.view(np.uint64), grid.tally
    )
    for array in (grid.rows(inflows), grid.rows(volumes), grid.tally):
        grid.device.clear(array)
    grid.each_block(kernels.label_cells, span, b, pockets)
    grid.each_block(kernels.join_within_levels, span, pockets.labels)
    grid.each_item(kernels.join_between_levels, grid.span(0, grid.dense - 1), pockets.labels)
    grid.each_block(kernels.add_up_pockets, span, b, pockets)
    grid.each_block(kernels.remove_excess, span, pockets, b)
