"""The Mesh shape."""

from __future__ import annotations

import functools
import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseflip import checks
from sparseflip.checks import Vector
from sparseflip.errors import SceneError, SparseFlipWarning
from sparseflip.scene.meshes.formats import read_mesh
from sparseflip.scene.meshes.holes import capped
from sparseflip.scene.meshes.repair import repair
from sparseflip.scene.meshes.skin import Shell, Skin, Surface
from sparseflip.scene.meshes.triangles import Indices, areas, centre_and_size, cone_volumes
from sparseflip.scene.meshes.voxelise import DistanceGrid, voxelise
from sparseflip.scene.motion import rotation_matrix
from sparseflip.scene.reading import as_path
from sparseflip.scene.shapes import Floats, Shape

MAX_FACES = 5_000_000
# In voxels. A distance grid takes some 450 bytes for each square voxel of surface, and its keys
# have room for 2^17 voxels along an axis.
MAX_AREA = 4_000_000
MAX_ACROSS = 100_000

# Where parts overlap, buried faces are cut away to within this many voxels for a device, and to
# within this fraction of the mesh's size on the host.
_SEAM_VOXELS = 1 / 2
_SEAM_FRACTION = 1 / 128
# Less volume than this for each unit of area and of size is rounding error: the mesh is flat.
_FLAT = 1e-6
# Holes of more than this fraction of the faces' area leave a sheet. A dome's has one half.
_MOSTLY_OPEN = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(Shape):
    """What a triangle mesh encloses or, with `thickness`, a shell of that many metres round it.

    `source` is an OBJ, STL, PLY or GLB file, or `(vertices, faces)`. It is read and repaired at
    once, then scaled (by one factor or three), turned about x, y and z by `rotate` degrees, and
    moved by `translate`. `vertices` and `faces` hold the result, and meshes are equal if those
    and their thickness are.
    """

    source: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike] = field(compare=False)
    scale: float | Vector = field(default=1.0, compare=False)
    rotate: Vector = field(default=(0.0, 0.0, 0.0), compare=False)
    translate: Vector = field(default=(0.0, 0.0, 0.0), compare=False)
    thickness: float | None = None
    vertices: Floats = field(init=False)
    faces: Indices = field(init=False)

    def __post_init__(self) -> None:
        self._check_placement()
        if isinstance(self.source, str | os.PathLike):
            given: Any = read_mesh(as_path(self.source, "Mesh source"))
        elif isinstance(self.source, tuple | list) and len(self.source) == 2:
            given = self.source
        else:
            raise SceneError(
                f"Mesh source must be a path or (vertices, faces), not {checks.shown(self.source)}"
            )
        try:
            arrays = _checked(*given)
            if given is self.source:
                self._set("source", arrays)
            vertices, faces = repair(*arrays, solid=self.thickness is None)
            vertices = vertices * self.scale
            if self.thickness is None:
                self._check_enclosure(vertices, faces)
        except SceneError as error:
            raise SceneError(f"{self._label}: {error}") from None
        self._set("vertices", vertices @ rotation_matrix(self.rotate).T + self.translate)
        self._set("faces", np.ascontiguousarray(faces))

    @classmethod
    def _restore(cls, vertices: ArrayLike, faces: ArrayLike, thickness: Any = None) -> Mesh:
        """The mesh that had these `vertices` and `faces`, with no second repair to change them."""
        mesh = object.__new__(cls)
        arrays = _checked(vertices, faces)
        mesh.__setstate__(
            {"source": arrays, "vertices": arrays[0], "faces": arrays[1], "thickness": thickness}
        )
        mesh._check_placement()
        return mesh

    @property
    def _label(self) -> str:
        """What messages call it."""
        is_file = isinstance(self.source, str | os.PathLike)
        return f"the mesh {self.source}" if is_file else "the mesh"

    def __repr__(self) -> str:
        return f"<{self._label}, of {len(self.faces):,} faces>"

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which libigl cannot pickle."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _grid(self, voxel_size: float) -> DistanceGrid:
        """The distance grid for a device, which is built once for each voxel size."""
        if voxel_size not in self._grids:
            across = np.ptp(self.extent(), axis=0).max() / voxel_size
            area = areas(self.vertices[self.faces]).sum() / voxel_size**2
            thick = (self.thickness or 0) / voxel_size
            if across > MAX_ACROSS or area + 4 * thick * across > MAX_AREA:
                raise SceneError(
                    f"{self._label} is too large to voxelise: it is {across:,.0f} voxels across "
                    f"(the limit is {MAX_ACROSS:,}) and has {area:,.0f} square voxels of surface "
                    f"(the limit is {MAX_AREA:,}); check its units and scale, and the voxel size"
                )
            surface = self._surface(_SEAM_VOXELS * voxel_size)
            self._grids[voxel_size] = voxelise(surface, self.extent(), voxel_size)
        return self._grids[voxel_size]

    @functools.cached_property
    def _grids(self) -> dict[float, DistanceGrid]:
        return {}

    @functools.cached_property
    def _host_surface(self) -> Surface:
        return self._surface(_SEAM_FRACTION * centre_and_size(self.vertices)[1])

    def _surface(self, seam: float) -> Surface:
        if self.thickness is None:
            return Skin(self.vertices, self.faces, seam)
        return Shell(self.vertices, self.faces, self.thickness)

    def _distance(self, points: Floats) -> Floats:
        return self._host_surface.probe(points)[0]

    def _support(self, direction: Floats) -> float:
        return float((self.vertices @ direction).max()) + (self.thickness or 0) / 2

    def _check_placement(self) -> None:
        self._check(scale=_scale, rotate=checks.vector, translate=checks.vector)
        if self.thickness is not None:
            self._check(thickness=checks.positive)

    def _check_enclosure(self, vertices: Floats, faces: Indices) -> None:
        centre, size = centre_and_size(vertices)
        corners = np.take(*capped(vertices, faces), axis=0)
        area, holes = (some.sum() for some in np.split(areas(corners), [len(faces)]))
        remedy = "give it a thickness to use it as a sheet"
        if abs(cone_volumes(corners, centre).sum()) <= _FLAT * area * size:
            raise SceneError(f"it encloses no volume; {remedy}")
        if holes > _MOSTLY_OPEN * area:
            message = f"{self._label} is mostly open, and is capped to make a solid; {remedy}"
            warnings.warn(message, SparseFlipWarning, stacklevel=4)


def _scale(value: Any, name: str) -> float | Vector:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        x, y, z = (checks.positive(factor, name) for factor in checks.vector(value, name))
        return x, y, z
    return checks.positive(value, name)


def _checked(vertices: Any, faces: Any) -> tuple[Floats, Indices]:
    """Read-only copies of a mesh's arrays."""
    vertices, faces = checks.points(vertices, "vertices"), checks.triples(faces, "faces")
    if not len(faces):
        raise SceneError("it has no faces")
    if len(faces) > MAX_FACES:
        raise SceneError(f"it has {len(faces):,} faces, and the limit is {MAX_FACES:,}")
    if faces.dtype.kind == "f":
        raise SceneError("faces must be whole numbers: indices of vertices, from 0")
    for index in (faces.min(), faces.max()):
        if not 0 <= index < len(vertices):
            raise SceneError(
                f"a face uses vertex {index}, counting from 0, but there are {len(vertices):,}"
            )
    faces = np.array(faces, np.int64, order="C")
    vertices.flags.writeable = faces.flags.writeable = False
    return vertices, faces
