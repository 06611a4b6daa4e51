"""Maps of a scene's floor: arrays [z][x] that span it, with values at their cells' centres."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseflip import checks
from sparseflip.errors import SceneError
from sparseflip.scene.reading import as_path, read_file

Map = float | NDArray[np.float32]

MAX_SIDE = 8192
_MAX_IMAGE_BYTES = 300 * 10**6
_FULL_SCALE = {"L": 255, "I;16": 65535, "I;16L": 65535, "I;16B": 65535, "I": 65535}


def check_map(value: Any, name: str, low: float, high: float, floor: NDArray[np.float64]) -> Map:
    """A number or an array, from either or from an image or a function of x and z.

    `floor` has the x and z of the centre of each voxel.
    """
    if isinstance(value, Mapping):
        value = _read_image(value, name)
    elif callable(value):
        value = value(*floor)
    wanted = f"{name} must be a number, rows of numbers, {{'image': path, 'high': n}} or a function"
    try:
        values = np.asarray(value)
    except (TypeError, ValueError):
        raise SceneError(f"{wanted}, not {checks.shown(value)}") from None
    if values.dtype.kind not in "biuf" or values.ndim not in (0, 2) or not values.size:
        raise SceneError(f"{wanted}, not {checks.shown(value)}")
    if values.ndim == 0:
        return checks.number(value, name, low, high)
    if max(values.shape) > MAX_SIDE:
        raise SceneError(f"{name} has the shape {values.shape}, and a side may be {MAX_SIDE:,}")
    for extreme in (values.min(), values.max()):
        checks.number(float(extreme), f"each value of {name}", low, high)
    return np.array(values, np.float32, order="C")


def resampled(values: Map, shape: tuple[int, int]) -> NDArray[np.float64]:
    """By Catmull-Rom splines, but never past the map's own extremes."""
    if not isinstance(values, np.ndarray):
        return np.full(shape, values)
    result: NDArray[Any] = values
    for count in shape:
        known = len(result)
        at = (np.arange(count) + 0.5) * known / count - 0.5
        t = (at - np.floor(at))[:, None]
        a, b, c, d = (
            result[np.clip(np.floor(at).astype(int) + i, 0, known - 1)].astype(np.float64)
            for i in range(-1, 3)
        )
        result = (
            b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
        ).T
    return np.asarray(np.clip(result, values.min(), values.max()))


def ridges(shape: tuple[int, int]) -> NDArray[np.float64]:
    """Fractal hills from 0 to about 1. A finer grid gets the same ones, with more detail."""
    total = np.zeros(shape)
    for octave in range(max((max(shape) // 12).bit_length(), 1)):
        coarse = [max(round(8 * side / max(shape)), 1) << octave for side in shape]
        noise = np.random.RandomState(octave).uniform(-1, 1, coarse).astype(np.float32)
        total += (1 - np.abs(resampled(noise, shape))) / 2 ** (octave + 1)
    return total


def _read_image(table: Mapping[str, Any], name: str) -> NDArray[np.float64]:
    from PIL import Image

    if not {"image", "high"} <= set(table) <= {"image", "low", "high"}:
        raise SceneError(f"{name} takes the keys image, high and perhaps low, not {list(table)}")
    low, high = (checks.number(table.get(key, 0), f"{name} {key}") for key in ("low", "high"))
    path = as_path(table["image"], f"{name} image")
    data = read_file(path, "image", _MAX_IMAGE_BYTES)
    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "TIFF", "JPEG", "PPM", "BMP")) as image:
            if max(image.size) > MAX_SIDE or image.mode == "F":
                raise ValueError(f"it must have 8 or 16 bits, and sides of at most {MAX_SIDE:,}")
            grey = image if image.mode in _FULL_SCALE else image.convert("L")
            return low + (high - low) * np.asarray(grey, np.float64) / _FULL_SCALE[grey.mode]
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise SceneError(f"cannot read the image {path}: {error}") from None
