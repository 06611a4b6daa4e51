"""`AdaptiveGas`'s keyword arguments, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparseflip import checks
from sparseflip.scene.value import Value

if TYPE_CHECKING:
    from sparseflip.gas.adaptive.stepper import AdaptiveGas

Priority = str | Callable[["AdaptiveGas", NDArray[np.float64]], ArrayLike]

_PRIORITIES = ("vorticity", "smoke")


@dataclass(frozen=True, eq=False)
class Options(Value):
    """Those that last for the whole run. The priority may change, so it is checked apart."""

    memory_budget: float
    tolerance: float | None
    cfl: float
    diffusion: float

    def __post_init__(self) -> None:
        budget = checks.number(self.memory_budget, "memory_budget", low=0, high=2.0**62)
        self._set("memory_budget", int(budget))
        if self.tolerance is not None:
            self._set("tolerance", checks.number(self.tolerance, "tolerance", low=1e-6, high=1))
        self._set("cfl", checks.number(self.cfl, "cfl", low=1e-3, high=100))
        self._set("diffusion", checks.number(self.diffusion, "diffusion", low=0))


def check_priority(priority: Priority) -> Priority:
    return priority if callable(priority) else checks.choice(priority, "priority", _PRIORITIES)
