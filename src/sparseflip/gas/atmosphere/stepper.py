"""`Atmosphere`: Raateland 2021, section 6."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparseflip import checks
from sparseflip.device import Array, Device, Kernels
from sparseflip.errors import SceneError, SimulationError
from sparseflip.gas.adaptive.budget import padded
from sparseflip.gas.adaptive.stepper import AdaptiveGas, Priority
from sparseflip.gas.atmosphere.background import background, top_frequency
from sparseflip.gas.atmosphere.ground import MAPS, STATE, Ground
from sparseflip.grid.lazy import LazyArrays
from sparseflip.grid.snapshot import VELOCITY, Snapshot
from sparseflip.scene import Landscape

_FALLING = {"rain": "water", "snow": "snow", "graupel": "graupel"}  # And what each lands as.
_CARRIED = ("temperature", "vapor", "cloud", "ice", *_FALLING, "ash")
_ON_GROUND = ("height", "warmth", "water", "snow", "graupel", "fuel", "ash", "soil_water")
_GLOWS_FROM, _GLOWS_FULLY = 50.0, 250.0  # Kelvin above the background.
_FALL_SPEED = 6.0  # m/s, of heavy rain. `advance` lets that go one voxel in a step.
_LONGEST_STEP = 60.0  # Seconds. Clouds change in minutes.
_DAMPING = 0.05  # 1/s, at the lid and the open sides: a few times the frequency of gravity waves.


class Atmosphere(AdaptiveGas):
    """Clouds, precipitation and wildfire over a `Landscape`: for visual effects, not forecasts.

    The settings are those of `AdaptiveGas`. The priority "smoke" stands for all that can be seen.
    """

    _METHOD = "atmosphere"
    _HAS_GROUND = True
    _scene: Landscape

    def __init__(
        self,
        scene: Landscape,
        *,
        memory_budget: float,
        priority: Priority = "smoke",
        device: str | Device = "auto",
        tolerance: float | None = None,
        cfl: float = 2.0,
        diffusion: float = 0.0,
    ) -> None:
        super().__init__(
            checks.instance(scene, "scene", Landscape),
            memory_budget=memory_budget,
            priority=priority,
            device=device,
            tolerance=tolerance,
            cfl=cfl,
            diffusion=diffusion,
        )

    @property
    def scene(self) -> Landscape:
        return self._scene

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that `sample` takes.

        "temperature" is the potential temperature above the background's, in kelvin. "fire" is how
        much that glows, from 0 to 1. The rest are in kg for each kg of air.
        """
        return (*_CARRIED, "fire")

    def sample(self, field: str, points: ArrayLike) -> NDArray[np.float32]:
        """One of `fields`, interpolated at (N, 3) points. It is zero outside the bounds."""
        values = super().sample(field, points)
        if field == "vapor":
            at = checks.points(points, "points")
            heights = self._scene._frame.to_grid(at)[:, 1]
            values += (self._scene.bounds.distance(at) <= 0) * self._background_vapor(heights)
        return _glow(values) if field == "fire" else values

    def ground(self, name: str) -> NDArray[np.float32]:
        """A map [z][x] with a value for each column of voxels.

        "height" is in metres and "warmth" in kelvin above the background air. "water", "snow",
        "graupel", "fuel", "ash" and "soil_water", the soil's gain, are in kg/m^2.
        """
        values = self._ground.read(checks.choice(name, "name", _ON_GROUND))
        return values * np.float32(self._scene.voxel_size) if name == "height" else values

    def _scalars(self) -> tuple[str, ...]:
        return _CARRIED

    def _other_bytes(self) -> int:
        width, _, depth = padded(self._scene._cells, 0b111111)
        return super()._other_bytes() + self._tabulate().nbytes + 4 * len(MAPS) * width * depth + 4

    def _prepare(self) -> None:
        self._device.preload(("gas/atmosphere",))
        self._background = self._tabulate()
        self._layers = self._device.upload(self._background)
        self._ground = Ground(self._grid, self._scene)
        self._precipitates = self._device.zeros(1, np.int32)
        frequency = top_frequency(self._background)
        self._stable_step = min(_LONGEST_STEP, 1 / frequency if frequency else _LONGEST_STEP)

    def _fill(self) -> None:
        grid = self._grid
        for name, speed in zip(VELOCITY, self._scene.wind, strict=True):
            if speed:
                rows = grid.rows(grid.fields[name])
                grid.write(rows, np.broadcast_to(np.float32(speed), rows.shape))

    def _cut_fluidity(self, time: float, origins: Array | None) -> None:
        super()._cut_fluidity(time, origins)
        kernel = self._kernels("columns").cut_terrain
        self._grid.each_block(kernel, self._grid.span(), origins, self._ground.view())

    def _rate_by_smoke(self) -> None:
        grid, kernel = self._grid, self._kernels("air").rate_by_weather
        grid.each_block(kernel, grid.span(1, grid.dense), self._air(), grid.spares[0])

    def _advect(self, dt: float) -> None:
        grid = self._grid
        grid.each_block(self._kernels("air").displace_air, grid.in_use(), self._air(), dt)
        super()._advect(dt)

    def _apply_forces(self, dt: float) -> None:
        self._exchange_with_ground(dt)
        if self._change_phases(dt):
            self._let_fall(dt)
        grid, kernels, air = self._grid, self._kernels("air"), self._air()
        buoyancy, upward = grid.spares[0], grid.fields[VELOCITY[1]]
        grid.each_block(kernels.find_buoyancy, grid.in_use(), air, buoyancy)
        grid.restrict([buoyancy])
        grid.each_block(kernels.buoy_air, grid.in_use(), buoyancy, dt, upward, self._tops[1])
        grid.each_block(kernels.absorb_waves, grid.in_use(), air, self._scene.wind, _DAMPING * dt)

    def _exchange_with_ground(self, dt: float) -> None:
        grid, ground, kernels = self._grid, self._ground, self._kernels("columns")
        kernels.read_columns(ground.launch_blocks, grid.span(), self._air(), ground.view())
        ground.step(self._layers, dt)
        grid.each_block(kernels.give_to_columns, grid.in_use(), self._air(), ground.view())

    def _change_phases(self, dt: float) -> bool:
        """Returns whether there is precipitation."""
        grid, kernel = self._grid, self._kernels("microphysics").change_phases
        self._device.clear(self._precipitates)
        grid.each_block(kernel, grid.in_use(), self._air(), dt, self._precipitates)
        return bool(self._device.download(self._precipitates)[0])

    def _let_fall(self, dt: float) -> None:
        grid, ground, kernels = self._grid, self._ground, self._kernels("fall")
        (flux, landed), pace = grid.spares[:2], dt / self._scene.voxel_size
        highest = ground.peak + 2 * (1 << grid.dense)
        for kind, (name, store) in enumerate(_FALLING.items()):
            amount, finer = grid.fields[name], grid.span(0, grid.dense - 1)
            grid.each_block(kernels.find_fall, grid.in_use(), self._air(), kind, pace, flux)
            grid.each_block(kernels.fall_within_levels, grid.in_use(), flux, amount, landed)
            grid.each_item(kernels.fall_between_levels, finer, flux, amount, landed)
            self._kernels("columns").collect_landed(
                ground.launch_blocks,
                grid.span(),
                ground.view(),
                landed,
                highest,
                ground.maps[store],
            )

    def _longest_step(self, end: float) -> float:
        falling = self._scene.voxel_size / _FALL_SPEED
        return min(super()._longest_step(end), falling, self._stable_step / 3)

    def _check_step(self, end: float, dt: float) -> None:
        super()._check_step(end, dt)
        if dt > self._stable_step or self._ground.substeps(dt) > 1000:
            raise SimulationError(
                f"a step of {dt:g} s is too long for this atmosphere to stay stable; "
                "take shorter steps, or let `advance` choose them"
            )

    def _state(self) -> dict[str, Any]:
        maps = {name: partial(self._device.download, self._ground.maps[name]) for name in STATE}
        return {**super()._state(), "ground": maps}

    def _restore(self, stored: Mapping[str, Any]) -> None:
        super()._restore(stored)
        for name in STATE:
            if not np.isfinite(stored["ground"][name]).all():
                raise SceneError(f"the {name} of its ground is not finite")
            self._grid.write(self._ground.maps[name], stored["ground"][name])

    def _sample(self, field: str, points: Array) -> Array:
        return super()._sample("temperature" if field == "fire" else field, points)

    def _snapshot(self, fields: Sequence[str]) -> Snapshot:
        gas = super()._snapshot([*_CARRIED, *VELOCITY])

        def read(name: str) -> NDArray[np.float32]:
            values = gas.fields["temperature" if name == "fire" else name]
            if name == "vapor":
                cells = 4 * gas.coordinates[:, 1:2] + np.arange(0.5, 4)
                heights = cells * 2.0 ** gas.levels[:, None]
                values += self._background_vapor(heights)[:, None, :, None]
            return _glow(values) if name == "fire" else values

        return replace(gas, fields=LazyArrays(fields, read), ground=self._ground.looks())

    def _background_vapor(self, voxels: NDArray[Any]) -> NDArray[np.float32]:
        table = self._background["vapor"]
        return np.asarray(np.interp(2 * voxels, np.arange(len(table)), table), np.float32)

    def _tabulate(self) -> NDArray[Any]:
        return background(self._scene, self._kernels("air").dtype("Layer"))

    def _air(self) -> SimpleNamespace:
        """What a kernel takes as `Air`."""
        velocity, falling = self._arrays(VELOCITY), self._arrays(list(_FALLING))
        return SimpleNamespace(
            **self._grid.fields, layers=self._layers, velocity=velocity, falling=falling
        )

    def _kernels(self, name: str) -> Kernels:
        return self._device.kernels(f"gas/atmosphere/{name}")


def _glow(temperature: NDArray[np.float32]) -> NDArray[np.float32]:
    """In place."""
    temperature -= _GLOWS_FROM
    temperature /= _GLOWS_FULLY - _GLOWS_FROM
    return np.clip(temperature, 0, 1, out=temperature)
