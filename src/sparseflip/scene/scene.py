"""A whole scene for the liquid steppers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sparseflip import checks
from sparseflip.checks import Vector
from sparseflip.errors import SceneError
from sparseflip.scene import placement
from sparseflip.scene.enclosure import Enclosure, check_sides, list_of
from sparseflip.scene.frame import Frame
from sparseflip.scene.parts import Drain, Emitter, Liquid, Particles, Solid
from sparseflip.scene.shapes import Box, Extent, Shape, overlap

# The grid begins this many voxels below the bounds, or the world's origin. The voxels that liquid
# on a floor there reaches then share its bricks, and need no layer of their own.
_GRID_MARGIN = 2

_Part = Liquid | Particles | Solid | Emitter | Drain


@dataclass(frozen=True, eq=False)
class Scene(Enclosure):
    """What is simulated, in SI units.

    `bounds` is a box of free-slip walls, or None for no walls at all. `open_sides`, such as
    `("+y",)`, have no wall: liquid that leaves by one carries on outside.
    """

    voxel_size: float
    bounds: Box | None = None
    open_sides: Sequence[str] = ()
    gravity: Vector = (0.0, -9.81, 0.0)
    density: float = 1000.0
    liquids: Sequence[Liquid | Particles] = ()
    solids: Sequence[Solid] = ()
    emitters: Sequence[Emitter] = ()
    drains: Sequence[Drain] = ()

    def __post_init__(self) -> None:
        self._check(
            voxel_size=checks.positive,
            open_sides=check_sides,
            gravity=checks.vector,
            density=checks.positive,
            liquids=list_of(Liquid, Particles),
            solids=list_of(Solid),
            emitters=list_of(Emitter),
            drains=list_of(Drain),
        )
        if self.bounds is not None:
            self._check(bounds=partial(checks.instance, kind=Box))
            placement.check_bounds(self.bounds, self.voxel_size)
        elif self.open_sides:
            raise SceneError("Scene open_sides needs bounds: without them every side is open")
        filled: dict[str, Extent] = {}
        takers: dict[str, Shape] = {}
        for name, part in self._parts():
            self._check_place(name, part, filled, takers)
        placement.warn_of_lost_liquid(filled, takers, self.voxel_size)

    @property
    def _down(self) -> Vector:
        return self.gravity

    @property
    def _frame(self) -> Frame:
        """Where the liquid's grid lies."""
        corner = np.array(self.bounds.lo if self.bounds else (0.0, 0.0, 0.0))
        return Frame(tuple(corner - _GRID_MARGIN * self.voxel_size), self.voxel_size)

    @property
    def _obstacles(self) -> list[Solid]:
        """The walls, and then the solids."""
        return [*map(Solid, self._walls), *self.solids]

    def _parts(self) -> Iterator[tuple[str, _Part]]:
        for kind in ("liquids", "solids", "emitters", "drains"):
            for i, part in enumerate(getattr(self, kind)):
                yield f"{kind}[{i}]", part

    def _check_place(
        self, name: str, part: _Part, filled: dict[str, Extent], takers: dict[str, Shape]
    ) -> None:
        """Checks a part, and lists it with those that give liquid or those that take its room."""
        if isinstance(part, Particles):
            placement.check_points(name, part.positions, self.voxel_size)
            return
        placement.check_primitives(name, part.shape, self.voxel_size)
        if isinstance(part, Liquid | Emitter):
            bounds = self.bounds if isinstance(part, Liquid) else None
            box = overlap(part.shape.extent(), bounds.extent() if bounds else self._interior)
            placement.check_filled(name, box, self.voxel_size)
            if not self._check_fit(name, part.shape):  # One warning is enough.
                filled[name] = box
        else:
            motion = part.motion if isinstance(part, Solid) else None
            placement.check_reached(name, part.shape.extent(), self.voxel_size)
            self._check_fit(name, part.shape, motion)
            if not motion:
                takers[name] = part.shape
