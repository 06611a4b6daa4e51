"""The stable fluids stepper."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparseflip import checks
from sparseflip.checks import Vector
from sparseflip.device import Array, Device
from sparseflip.errors import SceneError, SimulationError
from sparseflip.gas.stable.advection import Advection, Flow
from sparseflip.gas.stable.forces import Forces, Push
from sparseflip.gas.stable.grid import BRICK_LOG2, Grid, Layout, VectorField, into_blocks
from sparseflip.gas.stable.obstacles import Obstacles
from sparseflip.gas.stable.options import Options
from sparseflip.gas.stable.projection import Projection
from sparseflip.gas.stepper import GasStepper
from sparseflip.grid.lazy import LazyArrays
from sparseflip.grid.snapshot import BLOCK, VELOCITY, Snapshot
from sparseflip.grid.stored import stored_array
from sparseflip.scene import GasScene
from sparseflip.scene.gas import DYES, check_color
from sparseflip.stepping import StepStats, Stopwatch

_LARGEST = 1e15  # Of any value, so that squares and sums of them stay within float32.


class _Gas(NamedTuple):
    """Complete channels. A step builds the next beside this one, so a failed step changes none."""

    velocity: list[Array]
    scalars: dict[str, Array]
    potential: Array  # Of the last step's projection.
    last_dt: float  # The length of that step, or zero before the first.
    is_projected: bool

    @property
    def channels(self) -> list[Array]:
        return [*self.velocity, *self.scalars.values(), self.potential]


class StableFluids(GasStepper):
    """Gas on a uniform grid, in 2D or 3D, which is stable at any step.

    Args:
        device: "auto", "cuda" or "cpu".
        advection: "maccormack", or "semi-lagrangian", which is faster and blurs.
        solver: "mgpcg" (multigrid), "cg", or "jacobi", which takes `jacobi_iterations` whatever
            the residual that they leave.
        tolerance: Of the pressure solve's residual, relative to its right-hand side, and of the
            viscosity's.
        cfl: How many voxels anything may move in one of `advance`'s steps.
        dissipation: The rate, in 1/s, at which smoke, dye and heat fade away.
    """

    _METHOD = "stable-fluids"

    def __init__(
        self,
        scene: GasScene,
        *,
        device: str | Device = "auto",
        advection: str = "maccormack",
        solver: str = "mgpcg",
        tolerance: float = 1e-4,
        jacobi_iterations: int = 60,
        cfl: float = 2.0,
        dissipation: float = 0.0,
    ) -> None:
        self._options = Options(advection, solver, tolerance, jacobi_iterations, cfl, dissipation)
        super().__init__(scene, device, asdict(self._options))
        self._grid = grid = Grid(self._device, scene)
        self._device.preload(("poisson",), BRICK_LOG2=BRICK_LOG2)
        self._obstacles = obstacles = Obstacles(grid, scene, self._solids, self._sources)
        self._advection = Advection(grid, obstacles, self._options.advection)
        self._forces = Forces(grid, obstacles, scene)
        self._projection = Projection(grid, obstacles, self._forces, self._options)
        obstacles.move_to(self._time)
        self._gas = self._restored(self._stored["gas"]) if self._stored else self._at_rest()
        self._accept(self._gas, SceneError, "the scene")

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._gas.scalars)

    def add_impulse(
        self,
        center: Vector,
        radius: float,
        velocity: Vector = (0.0, 0.0, 0.0),
        *,
        density: float = 0.0,
        temperature: float = 0.0,
        color: Vector | None = None,
    ) -> None:
        """Adds these values times exp(-(distance from `center` / `radius`)^2), as a brush would.

        `color` dyes the smoke that is added. The next step begins by taking out the part of the
        velocity that would compress the gas.
        """
        scene, grid, gas = self._scene, self._grid, self._gas
        centre = scene._frame.to_grid(checks.vector(center, "center"))
        centre[scene._axes :] = 0.5
        voxels = checks.positive(radius, "radius") / scene.voxel_size
        kicks = checks.vector(velocity, "velocity")[: scene._axes]
        density = checks.number(density, "density", low=0)
        peaks = {"density": density, "temperature": checks.number(temperature, "temperature")}
        shares = (1, 1, 1) if color is None else check_color(color, "color")
        peaks |= {dye: density * share for dye, share in zip(DYES, shares, strict=True)}

        def added(layout: Layout, channel: Array, peak: float) -> Array:
            if not peak:
                return channel
            return grid.complete(
                layout, self._forces.with_gaussian(layout, channel, centre, voxels, peak)
            )

        self._obstacles.move_to(self._time)
        scalars = dict(gas.scalars)
        if color is not None and DYES[0] not in scalars:  # All smoke so far is white.
            scalars |= {dye: grid.copy(scalars["density"]) for dye in DYES}
        gas = gas._replace(
            velocity=list(map(added, grid.faces, gas.velocity, kicks)),
            scalars={name: added(grid.scalar, it, peaks[name]) for name, it in scalars.items()},
            is_projected=gas.is_projected and not any(kicks),
        )
        self._accept(gas, SceneError, "the impulse")

    def set_velocity(self, function: Callable[[NDArray[np.float64]], ArrayLike]) -> None:
        """Gives the gas the (N, 3) velocities that `function` returns for (N, 3) points.

        Walls, solids and sources keep their own. The next step begins as after an impulse.
        """
        if not callable(function):
            raise SceneError(
                f"set_velocity takes a function of points, not {checks.shown(function)}"
            )
        velocity = []
        for layout in self._grid.faces:
            voxels = np.indices(_shape(layout))[::-1].reshape(3, -1).T
            points = self._scene._frame.to_world(voxels + 0.5 - 0.5 * np.eye(3)[layout.axis])
            rows = checks.points(function(points), "the function's result")
            if len(rows) != len(points):
                raise SceneError(
                    f"the function must return a row for each of its {len(points):,} points, "
                    f"not {len(rows):,} rows"
                )
            values = rows[:, layout.axis].reshape(_shape(layout)).astype(np.float32)
            velocity.append(self._grid.write(layout, values))
        self._obstacles.move_to(self._time)
        self._obstacles.hold_velocity(velocity, self._time - self._gas.last_dt, self._time)
        gas = self._gas._replace(velocity=velocity, is_projected=False)
        self._accept(gas, SceneError, "the function")

    def _step(self, end: float, dt: float) -> StepStats:
        """The last step's acceleration goes half before the advection and half after it.

        That bends the paths as the pressure does, so the projection has little to take away, and
        takes little energy with it. At the end this step's own forces replace that guess.
        """
        self._check_length(dt)
        grid, forces, obstacles = self._grid, self._forces, self._obstacles
        stage = Stopwatch(self._device)
        obstacles.move_to(self._time)
        with stage("solve"):
            flow = self._gas.velocity if self._gas.is_projected else self._projected()
        with stage("forces"):
            velocity = [grid.take() for _ in flow]
            forces.push(self._guess(0.5, dt), flow, into=velocity)
            forces.confine(flow, velocity, dt)
        with stage("advect"):
            velocity, scalars = self._advect(flow, velocity, dt)
        with stage("viscosity"):
            velocity = self._diffuse(velocity, dt)
        with stage("solids"):
            obstacles.move_to(end)
            obstacles.hold_scalars(scalars)
        with stage("forces"):
            forces.push(self._buoyancy(scalars, dt), velocity)
            obstacles.hold_velocity(velocity, self._time, end)
        with stage("solve"):
            potential, solution = self._projection.project(velocity)
        if flow is not self._gas.velocity:
            grid.give_back(*flow)
        gas = _Gas(velocity, scalars, potential, dt, is_projected=True)
        self._accept(gas, SimulationError, f"a step of {dt:g} s")
        return StepStats(dt, *solution, 0, grid.count, stage.seconds)

    def _check_length(self, dt: float) -> None:
        scene, h = self._scene, self._scene.voxel_size
        rates = 1 / h, scene.viscosity / h**2, scene.vorticity_confinement
        if (
            max(*rates, abs(scene.buoyancy), abs(scene.smoke_weight)) * dt > _LARGEST
            or h / dt > _LARGEST
        ):
            raise SimulationError(
                f"a step of {dt:g} s is out of all proportion to the scene; check their units"
            )

    def _projected(self) -> list[Array]:
        """An impulse has a projection of its own: its pressure is no guess at the next step's."""
        velocity = list(map(self._grid.copy, self._gas.velocity))
        self._grid.give_back(self._projection.project(velocity)[0])
        return velocity

    def _guess(self, share: float, dt: float) -> Push:
        """A share of what the last step's pressure and buoyancy would do in this one."""
        gas = self._gas
        if not gas.last_dt or self._options.is_jacobi:  # Jacobi's pressure is too far from right.
            return Push()
        # The pressure of a much shorter step is mostly the error that the one before it left.
        span = share * min(dt, 2 * gas.last_dt)
        buoyancy = self._buoyancy(gas.scalars, span)
        return buoyancy._replace(potential=gas.potential, pressure=span / gas.last_dt)

    def _buoyancy(self, scalars: Mapping[str, Array], dt: float) -> Push:
        lift, weight = self._scene.buoyancy * dt, self._scene.smoke_weight * dt
        return Push(None, 0, scalars["temperature"], lift, scalars["density"], weight)

    def _advect(
        self, along: list[Array], velocity: list[Array], dt: float
    ) -> tuple[list[Array], dict[str, Array]]:
        grid, carry = self._grid, self._advection.carry
        flow = Flow(VectorField.of(along).parts, dt / self._scene.voxel_size)
        carried = []
        for layout, faces in zip(grid.faces, velocity, strict=True):
            carried.append(carry(flow, layout, grid.complete(layout, faces)))
            grid.give_back(faces)
        flow = flow._replace(kept=math.exp(-self._options.dissipation * dt))
        return carried, {
            name: carry(flow, grid.scalar, it) for name, it in self._gas.scalars.items()
        }

    def _diffuse(self, velocity: list[Array], dt: float) -> list[Array]:
        """Applies viscosity to the whole guess at the new velocity, and takes the guess back."""
        if not self._scene.viscosity:
            self._forces.push(self._guess(-0.5, dt), velocity)
            return velocity
        self._forces.push(self._guess(0.5, dt), velocity)
        diffuse = partial(self._forces.diffuse, dt=dt, tolerance=self._options.tolerance)
        velocity = list(map(diffuse, self._grid.faces, velocity))
        self._forces.push(self._guess(-1, dt), velocity)
        return velocity

    def _accept(self, gas: _Gas, failure: type[Exception], cause: str) -> None:
        """Makes it the present state, unless its numbers are out of range."""
        extremes = self._grid.extremes(
            [gas.scalars["density"], gas.scalars["temperature"], *gas.velocity]
        )
        if not all(extreme <= _LARGEST for extreme in extremes):
            raise failure(
                f"{cause} would take the gas's velocity, density or temperature past {_LARGEST:g}; "
                "check the units"
            )
        density, temperature, *speeds = extremes
        self._top_speed = math.hypot(*speeds)
        self._top_lift = (
            abs(self._scene.buoyancy) * temperature + abs(self._scene.smoke_weight) * density
        )
        kept, replaced, self._gas = gas.channels, self._gas.channels, gas
        self._grid.give_back(*(channel for channel in replaced if channel not in kept))

    def _longest_step(self, end: float) -> float:
        longest = self._step_within(self._options.cfl, self._top_speed, self._top_lift, end)
        confinement = self._scene.vorticity_confinement  # It is explicit.
        return min(longest, 1 / confinement) if confinement else longest

    def _at_rest(self) -> _Gas:
        grid = self._grid
        velocity = list(map(grid.zeros, grid.faces))
        scalars = {name: grid.zeros(grid.scalar) for name in super().fields}
        self._obstacles.hold_scalars(scalars)
        self._obstacles.hold_velocity(velocity, 0, 0)
        return _Gas(velocity, scalars, grid.zeros(grid.potential), 0.0, False)

    def _state(self) -> dict[str, Any]:
        grid, gas = self._grid, self._gas
        stored = {
            "velocity": [
                partial(grid.read, *pair) for pair in zip(grid.faces, gas.velocity, strict=True)
            ],
            "scalars": {
                name: partial(grid.read, grid.scalar, it) for name, it in gas.scalars.items()
            },
            "potential": partial(grid.read, grid.potential, gas.potential),
        }
        return {"gas": gas._asdict() | stored}

    def _restored(self, stored: Mapping[str, Any]) -> _Gas:
        grid = self._grid

        def written(layout: Layout, values: Any) -> Array:
            return grid.write(layout, stored_array(values, np.float32, _shape(layout)))

        names = dict.fromkeys([*super().fields, *(DYES if DYES[0] in stored["scalars"] else ())])
        return _Gas(
            [written(*pair) for pair in zip(grid.faces, stored["velocity"], strict=True)],
            {name: written(grid.scalar, stored["scalars"][name]) for name in names},
            written(grid.potential, stored["potential"]),
            checks.number(stored["last_dt"], "last_dt", low=0),
            checks.instance(stored["is_projected"], "is_projected", bool),
        )

    def _sample(self, field: str, points: Array) -> Array:
        grid, gas = self._grid, self._gas
        if field in gas.scalars:
            return grid.sample(grid.scalar, gas.scalars[field], points)
        if (axis := VELOCITY.index(field)) in grid.axes:
            return grid.sample(grid.faces[axis], gas.velocity[axis], points)
        return self._device.zeros(len(points))

    def _snapshot(self, fields: Sequence[str]) -> Snapshot:
        scene, counts = self._scene, [-(-cells // BLOCK) for cells in self._grid.cells]
        coordinates = np.indices(counts[::-1], np.int32)[::-1].reshape(3, -1).T
        return Snapshot(
            self._time,
            scene.bounds.lo,
            scene.voxel_size,
            scene._cells,
            np.zeros(len(coordinates), np.int32),
            coordinates,
            LazyArrays(fields, lambda name: into_blocks(self._read(name), BLOCK, counts)),
        )

    def _read(self, field: str) -> NDArray[np.float32]:
        """At the centres of voxels, as [z][y][x]."""
        grid, gas = self._grid, self._gas
        if field in gas.scalars:
            return grid.read(grid.scalar, gas.scalars[field])
        if (axis := VELOCITY.index(field)) in grid.axes:
            return grid.read_centred(axis, gas.velocity[axis])
        return np.zeros(grid.cells[::-1], np.float32)


def _shape(layout: Layout) -> tuple[int, ...]:
    """Of the array that `Grid.read` gives."""
    return tuple(last + 1 for last in reversed(layout.last))
