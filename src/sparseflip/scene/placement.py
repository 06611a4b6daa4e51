"""Whether the parts of a scene lie where a grid of its voxel size can take them."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from sparseflip.errors import SceneError, SparseFlipWarning
from sparseflip.scene.meshes.mesh import Mesh
from sparseflip.scene.meshes.triangles import centre_and_size
from sparseflip.scene.motion import Motion
from sparseflip.scene.shapes import Box, Extent, Plane, Shape, is_empty, overlap, primitives

# How far from the origin, in voxels, the grid can go.
RANGE = 2_000_000
# A solid or a drain takes no voxels, so it may reach past the grid's range, as a huge floor does.
# Out to here a float64 still places its surface within a thousandth of a voxel.
SHAPE_RANGE = 10**12


def check_points(name: str, points: ArrayLike, voxel_size: float, limit: int = RANGE) -> None:
    """Every coordinate is within `limit` voxels of the origin."""
    farthest = max(np.max(points, initial=0.0), -np.min(points, initial=0.0))
    if farthest > limit * voxel_size:
        raise SceneError(
            f"{name} has a coordinate {farthest:g} m from the origin, out of range: the limit is "
            f"{limit:,} voxels, which is {limit * voxel_size:g} m at a voxel size of {voxel_size:g}"
        )


def check_bounds(bounds: Box, voxel_size: float, axes: str = "xyz") -> None:
    """They are in range, and at least a voxel thick along these axes."""
    check_points("bounds", bounds.extent(), voxel_size)
    for axis, size in zip("xyz", np.subtract(bounds.hi, bounds.lo), strict=True):
        if size > RANGE * voxel_size:
            raise SceneError(
                f"bounds are {size / voxel_size:,.0f} voxels across along {axis}, out of range: "
                f"the limit is {RANGE:,}; use a larger voxel size"
            )
        # The slack lets through a box that is one voxel thick but for rounding.
        if axis in axes and size < 0.999 * voxel_size:
            raise SceneError(
                f"bounds are {size:g} m across along {axis}, less than one voxel of "
                f"{voxel_size:g} m; use a smaller voxel size"
            )


def check_primitives(name: str, shape: Shape, voxel_size: float) -> None:
    for primitive in primitives(shape):
        corners = primitive.point if isinstance(primitive, Plane) else primitive.extent()
        check_points(name, corners, voxel_size, SHAPE_RANGE)


def check_filled(name: str, extent: Extent, voxel_size: float) -> None:
    """A region that is filled with liquid has an end, and all of it is in range."""
    if is_empty(extent):
        return
    if not np.isfinite(extent).all():
        raise SceneError(
            f"{name} has infinite extent, and no wall ends it; "
            "intersect its shape with a Box, or give the scene closed bounds"
        )
    check_points(name, extent, voxel_size)


def check_reached(name: str, extent: Extent, voxel_size: float) -> None:
    """Some of a solid or a drain is in range."""
    if not is_empty(extent):
        check_points(name, np.clip(0, *extent), voxel_size)


def check_motion(name: str, motion: Motion, voxel_size: float) -> None:
    check_points(f"the pivot of {name}", motion.pivot, voxel_size)
    check_points(f"the motion of {name}", motion.translations or (), voxel_size, 2 * RANGE)


def warn_of_meshes(
    name: str, shape: Shape, voxel_size: float, bounds: Box | None, interior: Extent
) -> None:
    """Warns of meshes that seem to be in the wrong units. With no `bounds`, only size counts."""
    for mesh in primitives(shape):
        if isinstance(mesh, Mesh) and (problem := _misfit(mesh, voxel_size, bounds, interior)):
            lo, hi = (", ".join(f"{x:.4g}" for x in corner) for corner in mesh.extent())
            warnings.warn(
                f"{mesh._label} in {name} {problem}: it reaches from ({lo}) to ({hi}) m. "
                "Wrong units are the likely cause: check its scale and translate",
                SparseFlipWarning,
                stacklevel=6,  # The line that made the Scene.
            )


def _misfit(mesh: Mesh, voxel_size: float, bounds: Box | None, interior: Extent) -> str | None:
    extent = mesh.extent()
    if np.ptp(extent, axis=0).max() < voxel_size:
        return f"is smaller than a voxel of {voxel_size:g} m"
    if bounds is None:
        return None
    if is_empty(overlap(extent, interior)):
        return "misses the scene"
    centre, size = centre_and_size(np.array(bounds.extent()))
    if centre_and_size(np.array(extent))[1] > size:  # Its box may hold what the mesh does not.
        distance = mesh.distance([centre])[0]
        if distance < -size / 2:
            return "swallows the whole scene"
        if distance > size / 2 and np.isfinite(interior).all():
            return "misses the scene"
    return None
