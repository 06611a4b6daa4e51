"""The keyword arguments of `IISPH` and `WCSPH`, checked."""

from dataclasses import dataclass

from sparseflip import checks
from sparseflip.scene.value import Value


@dataclass(frozen=True, eq=False)
class Options(Value):
    tolerance: float
    artificial_viscosity: float
    cfl: float
    seed: int

    def __post_init__(self) -> None:
        self._set("tolerance", checks.number(self.tolerance, "tolerance", low=1e-12, high=1))
        viscosity = checks.number(self.artificial_viscosity, "artificial_viscosity", low=0, high=1)
        self._set("artificial_viscosity", viscosity)
        # Past a spacing a step, particles meet some that are not in their lists.
        self._set("cfl", checks.number(self.cfl, "cfl", low=1e-3, high=1))
        self._set("seed", checks.integer(self.seed, "seed"))
