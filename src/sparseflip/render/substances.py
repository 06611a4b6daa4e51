"""How each field of a gas looks."""

from collections.abc import Collection
from typing import NamedTuple

from sparseflip.checks import Vector
from sparseflip.scene.gas import DYES

FIRE = "fire"  # A field that glows: dull red near 0, and yellow at 1.
FIRE_BRIGHTNESS = 120.0  # The radiance of a flame at 1 that is as deep as the scene.

# Smoke has no unit, so a density of 1 has this optical depth across the scene, whatever its size.
_SMOKE_DEPTH = 60.0
_SMOKE_COLOUR = (0.86, 0.86, 0.88)


class Substance(NamedTuple):
    extinction: float  # For each metre, at a value of 1.
    colour: Vector  # The share of what it stops that it scatters.


# These are in kg for each kg of air. Drops of radius r stop 3 / (2 r) m^2 for each m^3 of water,
# which is 150 per metre for cloud at 10 microns. A cell is far too thick for so much to show its
# shape, so cloud is drawn thinner, and what falls thicker so as to be seen.
_WEATHER = {
    "cloud": Substance(80.0, (1.0, 1.0, 1.0)),
    "ice": Substance(50.0, (0.96, 0.98, 1.0)),
    "rain": Substance(3.0, (0.45, 0.52, 0.62)),
    "snow": Substance(6.0, (0.9, 0.93, 0.98)),
    "graupel": Substance(3.0, (0.7, 0.74, 0.8)),
    "ash": Substance(700.0, (0.25, 0.215, 0.18)),
}


def optics(fields: Collection[str], size: float) -> dict[str, tuple[float, ...]]:
    """For each field that stops light: the red, green and blue that a value of 1 scatters in a
    metre, and its extinction. `size` is the scene's.
    """
    smoke = _SMOKE_DEPTH / size
    substances = {"density": Substance(smoke, _SMOKE_COLOUR), **_WEATHER}
    found = {
        name: (*(extinction * part for part in colour), extinction)
        for name, (extinction, colour) in substances.items()
    }
    if DYES[0] in fields:  # The density stops the light, and the dyes say what comes back.
        found["density"] = (0, 0, 0, smoke)
        found |= {dye: tuple(smoke * (dye == other) for other in (*DYES, "")) for dye in DYES}
    return {name: parts for name, parts in found.items() if name in fields}
