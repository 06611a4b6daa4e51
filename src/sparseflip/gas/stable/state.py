"""The state of the gas, and its two beginnings: at rest, and from a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparseflip import checks
from sparseflip.device import Array
from sparseflip.gas.stable.grid import Grid, Layout
from sparseflip.gas.stable.obstacles import Obstacles
from sparseflip.grid.stored import stored_array
from sparseflip.scene.gas import DYES


class Gas(NamedTuple):
    """Complete channels. A step builds the next beside this one, so a failed step changes none."""

    velocity: list[Array]
    scalars: dict[str, Array]
    potential: Array  # Of the last step's projection.
    last_dt: float  # The length of that step, or zero before the first.
    is_projected: bool

    @property
    def channels(self) -> list[Array]:
        return [*self.velocity, *self.scalars.values(), self.potential]

    @staticmethod
    def at_rest(grid: Grid, fields: Sequence[str], obstacles: Obstacles) -> Gas:
        velocity = list(map(grid.zeros, grid.faces))
        scalars = {name: grid.zeros(grid.scalar) for name in fields}
        obstacles.hold_scalars(scalars)
        obstacles.hold_velocity(velocity, 0, 0)
        return Gas(velocity, scalars, grid.zeros(grid.potential), 0.0, False)

    @staticmethod
    def restored(grid: Grid, fields: Sequence[str], stored: Mapping[str, Any]) -> Gas:
        """Besides the scene's `fields`, it has any dye that an impulse has brought."""

        def written(layout: Layout, values: Any) -> Array:
            return grid.write(layout, stored_array(values, np.float32, layout.shape))

        names = dict.fromkeys([*fields, *(DYES if DYES[0] in stored["scalars"] else ())])
        return Gas(
            [written(*pair) for pair in zip(grid.faces, stored["velocity"], strict=True)],
            {name: written(grid.scalar, stored["scalars"][name]) for name in names},
            written(grid.potential, stored["potential"]),
            checks.number(stored["last_dt"], "last_dt", low=0),
            checks.instance(stored["is_projected"], "is_projected", bool),
        )
