"""Weakly compressible SPH, after Becker and Teschner 2007, with a linear equation of state."""

import math

from sparseflip.device import Device
from sparseflip.scene import Scene
from sparseflip.sph.options import Options
from sparseflip.sph.stepper import SphStepper


class WCSPH(SphStepper):
    """Liquid as particles half a voxel apart, with a pressure in proportion to their compression.

    Args:
        device: "auto", "cuda" or "cpu".
        tolerance: The compression to expect at the scene's typical speed. It sets the speed of
            sound, which is that speed over its square root.
        artificial_viscosity: From 0 to 1. It calms the particles' jostling.
        cfl: How many spacings sound may travel in one of `advance`'s steps.
        seed: Of the particles' jitter.
    """

    _METHOD = "wcsph"
    _HARDEST_PUSH = 0.5  # A stable step would need twice the density at rest for this.

    def __init__(
        self,
        scene: Scene,
        *,
        device: str | Device = "auto",
        tolerance: float = 0.01,
        artificial_viscosity: float = 0.1,
        cfl: float = 0.6,
        seed: int = 0,
    ) -> None:
        super().__init__(scene, device, Options(tolerance, artificial_viscosity, cfl, seed))

    @property
    def _sound_speed(self) -> float:
        return self._typical_speed / math.sqrt(self._options.tolerance)

    def _solve_pressure(self, dt: float) -> tuple[int, float, bool]:
        self._work.press((self._sound_speed * dt / self.scene.voxel_size) ** 2)
        self._work.push()
        return 0, self._work.mean_compression(), True

    def _signal_speed(self, end: float) -> float:
        return self._sound_speed + self._top_speed(end)
