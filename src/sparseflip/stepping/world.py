"""A scene's solids, emitters and drains on a device, and the moving of particles among them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sparseflip.device import Array, Device
from sparseflip.scene import DeviceShapes, Emitter, Plane, Scene, Shape, Solid
from sparseflip.scene.device_shapes import ShapesView
from sparseflip.scene.shapes import Floats
from sparseflip.stepping.particles import ParticleSet


class Inflows(NamedTuple):
    """The emitters that run during a step."""

    indices: tuple[int, ...]  # In the scene's list.
    shapes: ShapesView
    velocities: Array


class Walls(NamedTuple):
    """How many of the solids are walls, and the corners of the space between those, in voxels."""

    number: int
    low: Floats
    high: Floats


class _Obstacles(NamedTuple):
    solids: ShapesView
    walls: Walls
    speed: float


def _split_walls(scene: Scene) -> tuple[list[Solid], list[Solid], Floats]:
    """Still planes along the axes, the other solids, and the corners of the space that the planes
    leave. A floor is then as cheap to meet as the bounds are.
    """
    walls, others, corners = [], [], np.array([[-np.inf] * 3, [np.inf] * 3])
    for solid in scene._obstacles:
        plane = solid.shape
        if solid.motion or not isinstance(plane, Plane) or np.count_nonzero(plane.normal) > 1:
            others.append(solid)
            continue
        walls.append(solid)
        axis = int(np.flatnonzero(plane.normal)[0])
        end, tighter = (0, max) if plane.normal[axis] > 0 else (1, min)
        corners[end, axis] = tighter(corners[end, axis], plane.point[axis])
    return walls, others, corners


class World:
    def __init__(self, device: Device, scene: Scene, brick_log2: int) -> None:
        self.device = device
        self.scene = scene
        self.frame = scene._frame
        walls, others, interior = _split_walls(scene)
        self.solids = DeviceShapes(device, self.frame, [*walls, *others])
        self.walls = Walls(len(walls), *map(self.frame.to_grid, interior))
        self._drains = self.still(drain.shape for drain in scene.drains)
        self._inflows: Inflows | None = None
        self._kernels = device.kernels("stepping/move", BRICK_LOG2=brick_log2)

    def still(self, shapes: Iterable[Shape]) -> ShapesView:
        return DeviceShapes(self.device, self.frame, [*map(Solid, shapes)]).view(0, 0)

    def running(self, start: float, end: float) -> dict[int, Emitter]:
        """The emitters that run at some time from `start` until before `end`, by index."""
        emitters = enumerate(self.scene.emitters)
        return {
            i: emitter for i, emitter in emitters if emitter.start < end and start < emitter.stop
        }

    def inflows(self, start: float, end: float) -> Inflows:
        """The same object for as long as the same emitters run."""
        running = self.running(start, end)
        if self._inflows is None or self._inflows.indices != tuple(running):
            self._inflows = Inflows(
                tuple(running),
                self.still(emitter.shape for emitter in running.values()),
                self.device.upload([emitter.velocity for emitter in running.values()], np.float32),
            )
        return self._inflows

    def hold_in_emitters(self, particles: ParticleSet, start: float, end: float) -> None:
        inflows = self.inflows(start, end)
        if inflows.indices:
            speed = self.scene.voxel_size / (end - start)
            self._kernels.hold_in_emitters(particles.runs, particles, inflows, speed)

    def move(self, particles: ParticleSet, start: float, end: float) -> None:
        """Moves each particle by its `travel` as far as solids let it, and marks the drained."""
        speed = self.scene.voxel_size / (end - start)
        obstacles = _Obstacles(self.solids.view(start, end), self.walls, speed)
        particles.is_sorted = False
        self._kernels.move_particles(particles.runs, particles, obstacles)
        if self._drains.count:
            self._kernels.drain_particles(particles.runs, particles, self._drains)
