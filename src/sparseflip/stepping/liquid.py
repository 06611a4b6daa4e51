"""What every stepper of a `Scene` has: its particles, their tree, and their comings and goings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparseflip import checks
from sparseflip.device import Array, Device
from sparseflip.errors import SimulationError
from sparseflip.grid import RANGE, Topology
from sparseflip.scene import Scene
from sparseflip.stepping.budget import check_memory
from sparseflip.stepping.particles import ParticleSet
from sparseflip.stepping.pattern import Pattern
from sparseflip.stepping.seeding import Seeder
from sparseflip.stepping.stats import Stopwatch
from sparseflip.stepping.stepper import Stepper
from sparseflip.stepping.world import World
from sparseflip.surface import Surface

MAX_TRAVEL = 1000  # Voxels in a step: half the range of a fixed-point offset.
_NODE_LOG2 = 4
_BASE_COLUMNS = 11  # Position, id, velocity and scratch.


class LiquidStepper(Stepper):
    """Between steps, the tree covers the particles and they are sorted."""

    _scene: Scene
    _REACH = 2.0  # Voxels around a particle that must be in bricks.

    def __init__(
        self,
        scene: Scene,
        device: str | Device,
        settings: Mapping[str, Any],
        *,
        brick_log2: int,
        offsets: NDArray[np.float64],
        seed: int,
        voxel_bytes: int,
        particle_bytes: int = 0,
        jitter: float | None = None,
        elbow_room: float = 0.0,
        **attributes: int,
    ) -> None:
        """The bytes are of working memory. For `jitter` and `elbow_room`, see particles.cuh."""
        super().__init__(checks.instance(scene, "scene", Scene), device, settings)
        self._world = World(self._device, scene, brick_log2)
        # Within its own layer on each axis, a point leaves the density nearly as even as it was.
        width = 1 / max(len(offsets), 8) if jitter is None else jitter
        self._pattern = Pattern(
            self._device.upload(offsets, np.float32), len(offsets), width, elbow_room
        )
        self._particles = ParticleSet(self._device, brick_log2, **attributes)
        self._topology = Topology(self._device, (_NODE_LOG2, brick_log2))
        self._seeder = Seeder(self._world, self._particles, self._topology, self._pattern, seed)
        self._known_top_speed: float | None = None
        particle_bytes += 4 * (_BASE_COLUMNS + sum(attributes.values()))
        self._last_dt = 1.0
        if self._stored:
            self._last_dt = checks.positive(self._stored["last_dt"], "last_dt")
            self._particles.restore(self._stored["particles"])
            self._particles.next_id = checks.integer(self._stored["next_id"], "next_id")
        else:
            check_memory(self._world, 1 << brick_log2, len(offsets), particle_bytes, voxel_bytes)
            self._seeder.pour_liquids()
        self._topology.build(self._particles, self._REACH)
        self._particles.sort(self._topology)
        if not self._stored:
            self._seeder.fill_emitters()
            self._regroup(Stopwatch(self._device))

    @property
    def scene(self) -> Scene:
        return self._scene

    @property
    def positions(self) -> NDArray[np.float64]:
        """(N, 3) world coordinates. The order of rows may change with each step."""
        return self._device.download(self._read_positions())

    @property
    def velocities(self) -> NDArray[np.float32]:
        """(N, 3), in m/s."""
        return self._device.download(self._particles.read_vectors("velocity"))

    @property
    def ids(self) -> NDArray[np.int64]:
        """(N,). A particle keeps its id, and no id is used twice."""
        return self._device.download(self._particles.read_ids())

    def device_arrays(self) -> tuple[Any, Any, Any]:
        """Copies of `positions`, `velocities` and `ids` that stay on the device: CuPy or NumPy."""
        particles, export = self._particles, self._device.export
        return (
            export(self._read_positions()),
            export(particles.read_vectors("velocity")),
            export(particles.read_ids()),
        )

    def surface(self, resolution: int = 2) -> Surface:
        """The liquid's surface now, with 1 or 2 cells along each voxel. Later steps leave it be."""
        self._regroup(Stopwatch(self._device))
        return Surface(
            self._scene,
            self._particles,
            self._topology,
            self._world.solids,
            time=self._time,
            particles_per_voxel=self._pattern.count,
            resolution=resolution,
        )

    def _state(self) -> dict[str, Any]:
        particles = self._particles
        return {
            "next_id": particles.next_id,
            "particles": particles.stored(),
            "last_dt": self._last_dt,
        }

    def _read_positions(self) -> Array:
        frame = self._world.frame
        return self._particles.read_positions(frame.origin, frame.voxel_size)

    def _upload_points(self, points: ArrayLike) -> Array:
        """A user's query points in grid coordinates. Those out of range are where no liquid is."""
        grid = self._world.frame.to_grid(checks.points(points, "points"))
        return self._device.upload(np.clip(grid, -RANGE - MAX_TRAVEL, RANGE + MAX_TRAVEL))

    def _regroup(self, stage: Stopwatch) -> None:
        """Brings the tree and the particles' order up to date, if they are not."""
        if self._particles.is_sorted:
            return
        self._known_top_speed = None
        with stage("topology"):
            self._topology.update(self._particles, self._REACH)
        with stage("sort"):
            self._particles.sort(self._topology)

    def _move(self, end: float, stage: Stopwatch) -> tuple[int, int]:
        """Moves the particles by their `travel`. Returns how many were emitted and drained."""
        particles, first_new = self._particles, self._particles.next_id
        with stage("move"):
            self._world.hold_in_emitters(particles, self._time, end)
            self._seeder.emit(self._time, end)
            self._world.move(particles, self._time, end)
        before = particles.count
        self._time = end  # The step stands, even if memory runs out in what follows.
        self._regroup(stage)
        return particles.next_id - first_new, before - particles.count

    def _top_speed(self, end: float) -> float:
        """Of the liquid now, and of the emitters and the solids near it until `end`."""
        if self._known_top_speed is None:
            self._known_top_speed = self._particles.top_speed()
        world = self._world
        speeds = [math.hypot(*e.velocity) for e in world.running(self._time, end).values()]
        if world.solids.moves_during(self._time, end) and self._particles.count:
            lo, hi = world.frame.to_world(self._occupied())
            speeds.append(world.solids.top_speed(self._time, end, within=(lo, hi)))
        return max([self._known_top_speed, *speeds])

    def _occupied(self) -> NDArray[np.int64]:
        """The corners of the box of all bricks, in voxels."""
        tree = self._topology
        return np.array([tree.low, np.add(tree.high, 1)], np.int64) << tree.brick_log2

    def _check_travel(self, voxels: float, dt: float) -> None:
        """Raises unless particles can go this far in a step."""
        if not math.isfinite(voxels):
            raise SimulationError(f"a step of {dt:g} s made the velocities blow up")
        if voxels > MAX_TRAVEL:
            raise SimulationError(
                f"a step of {dt:g} s would move things by {voxels:,.0f} voxels, and the limit is "
                f"{MAX_TRAVEL:,}; take shorter steps, or let `advance` choose them"
            )
        if np.abs(self._occupied()).max() + voxels > RANGE:
            raise SimulationError(
                f"liquid is about to leave the grid, which ends {RANGE:,} voxels from its origin; "
                "stop it with a floor, bounds or a Drain"
            )
