"""Rigid motion by keyframes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseflip import checks
from sparseflip.checks import Vector
from sparseflip.errors import SceneError
from sparseflip.scene.shapes import Floats, lengths
from sparseflip.scene.value import Value


def rotation_matrix(degrees: ArrayLike) -> Floats:
    """Turns about x, then y, then z, each by the right-hand rule. Quarter turns are exact."""
    matrix = np.eye(3)
    for axis, angle in enumerate(np.remainder(degrees, 360)):
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        if angle % 90 == 0:
            cos, sin = round(cos), round(sin)
        u, v = (axis + 1) % 3, (axis + 2) % 3
        matrix[[u, v]] = cos * matrix[u] - sin * matrix[v], sin * matrix[u] + cos * matrix[v]
    return matrix


@dataclass(frozen=True, eq=False)
class Motion(Value):
    """Keyframes, linear between them and held before the first and after the last.

    At each time the solid is turned about `pivot` by its rotation (degrees about x, then y, then
    z) and then moved by its translation. The angles themselves are interpolated, so 0 to 720 is
    two whole turns. Whichever of the two lists is left out is all zeros.
    """

    times: tuple[float, ...]
    translations: tuple[Vector, ...] | None = None
    rotations: tuple[Vector, ...] | None = None
    pivot: Vector = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        self._check(times=_times, translations=self._keys, rotations=self._keys)
        self._check(pivot=checks.vector)

    def pose(self, t: float) -> tuple[Floats, Floats]:
        """(R, translation) at a time: the solid's point x is then at `R @ x + translation`."""
        translation, angles = self._at(np.array([checks.number(t, "t")]))[:, 0]
        rotation = rotation_matrix(angles)
        return rotation, (self.pivot - rotation @ self.pivot) + translation

    def _legs(self, start: float, end: float) -> tuple[Floats, Floats, Floats]:
        """The stretches of steady motion from `start` to a later `end`.

        For each: its duration, how far the pivot goes, and a bound on the radians turned.
        """
        times = self._table[0]
        between = times[np.searchsorted(times, start, "right") : np.searchsorted(times, end)]
        times = np.concatenate([[start], between, [end]])
        shifts, turns = np.diff(self._at(times), axis=1)
        return np.diff(times), lengths(shifts), np.radians(np.abs(turns).sum(axis=1))

    @functools.cached_property
    def _moves(self) -> bool:
        """Whether the pose ever changes."""
        return bool(np.diff(self._table[1:]).any())

    @functools.cached_property
    def _table(self) -> Floats:
        """Seven rows: the times, three of translation and three of rotation."""
        return np.vstack([np.transpose(keys) for keys in self._values()[:3]])

    def _at(self, times: Floats) -> Floats:
        """The translations and the angles at N times, with shape (2, N, 3)."""
        rows = np.array([np.interp(times, self._table[0], row) for row in self._table[1:]])
        return rows.reshape(2, 3, -1).transpose(0, 2, 1)

    def _keys(self, value: Any, name: str) -> tuple[Vector, ...]:
        rows = np.zeros((len(self.times), 3)) if value is None else checks.points(value, name)
        if len(rows) != len(self.times):
            raise SceneError(
                f"{name} must have one row for each of the {len(self.times)} times, not {len(rows)}"
            )
        return tuple(map(tuple, rows.tolist()))


def _times(value: Any, name: str) -> tuple[float, ...]:
    given = checks.sequence(value, name, "numbers")
    times = tuple(checks.number(time, f"{name}[{i}]") for i, time in enumerate(given))
    if not times:
        raise SceneError(f"{name} must hold at least one time")
    for i in range(1, len(times)):
        if times[i] <= times[i - 1]:
            raise SceneError(f"{name} must increase, but {times[i]:g} follows {times[i - 1]:g}")
    return times
