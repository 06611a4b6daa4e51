"""Velocity from particles to the grid, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sparseflip.device import Array
from sparseflip.flip.grid import FlipGrid, Forcing
from sparseflip.flip.options import Options
from sparseflip.stepping.particles import ParticleSet

_ALL_COLOURS = -1  # As in rasterise.cu.


class Transfer:
    """Kernels take it as `Carriers`."""

    def __init__(self, grid: FlipGrid, particles: ParticleSet, options: Options) -> None:
        self.points = particles
        self._grid = grid
        self._per_particle = 1 / options.particles_per_voxel
        self._apic = options.is_apic
        self._kept_share = options.kept_share

    @property
    def velocity(self) -> Sequence[Array]:
        return self.points.velocity

    @property
    def travel(self) -> Sequence[Array]:
        return self.points.travel

    @property
    def affine(self) -> Sequence[Array | None]:
        return self.points.affine if self._apic else [None] * 9

    def fit_affine(self) -> None:
        bricks = self._grid.bricks
        self._grid.kernels("affine").fit_affine(bricks.count, bricks, self)

    def rasterise(self, gather: bool = False) -> None:
        """Sums the particles' momentum, weight and density. Either form runs on the CPU."""
        grid, blocks = self._grid, self._grid.bricks.count
        kernels = grid.kernels("rasterise", APIC=self._apic)
        if self.points.device.name != "cpu" or gather:
            kernels.rasterise(blocks, grid, self, self._per_particle, _ALL_COLOURS)
        else:
            grid.reset("velocity", "scratch", "density")
            for colour in range(8):
                kernels.rasterise(blocks, grid, self, self._per_particle, colour)

    def find_liquid(self, forcing: Forcing) -> None:
        """Finds the surface, the bricks that are wet, and the velocity in those."""
        grid, kernels, blocks = self._grid, self._grid.kernels("level"), self._grid.bricks.count
        size = math.hypot(*forcing.kick) or 1.0
        up = [-part / size for part in forcing.kick]
        has_level, is_wet = (self.points.device.zeros(blocks, np.int32) for _ in range(2))
        kernels.screen_density(blocks, grid, self.points, forcing.solids, self._per_particle)
        kernels.find_liquid(blocks, grid, up, has_level, is_wet)
        kernels.complete_level(blocks, grid, up, has_level, is_wet)
        grid.narrow_to(is_wet)
        grid.kernels("rasterise", APIC=self._apic).find_velocity(grid.wet_bricks.count, grid.wet)

    def advect(self, forcing: Forcing) -> None:
        """Gives each particle its new velocity and its `travel`."""
        grid, kernel = self._grid, self._grid.kernels("advect", APIC=self._apic).advect
        share, kick, speed = self._kept_share, forcing.kick, forcing.speed
        kernel(grid.bricks.count, grid.wet, grid.wet_ranks, self, share, kick, speed)
