"""One palette for all the frames of an animation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseflip.render.png import Frames, Pixels

_SAMPLED_FRAMES = 24  # Spread over the run, so that what comes late has its colours too.
_SAMPLED_PIXELS = 40_000  # Of each.
_REFINEMENTS = 6  # Rounds of k-means. More change the error by under 2 %.
_COLOURS = 255
_BATCH = 512  # Colours that are matched at once.

# Bayer's ordered dither, from -1/2 to 1/2. Unlike error diffusion it gives a pixel that stays the
# same the same index in every frame, so nothing crawls.
_BAYER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) - 7.5) / 16
_DITHER = 5  # In levels of 255: about the gap between neighbouring colours of a gradient.


class Palette:
    """At most 255 `colours`, which leaves a GIF one index for what is transparent."""

    def __init__(self, frames: Frames) -> None:
        self.colours = _choose(_sample(frames))
        rows, columns = np.ogrid[: frames.height, : frames.width]
        self._dither = np.rint(_DITHER * _BAYER[rows % 4, columns % 4, None]).astype(np.int16)

    def indices(self, pixels: Pixels) -> NDArray[np.uint8]:
        codes = _pack(np.clip(pixels + self._dither, 0, 255))
        distinct, places = np.unique(codes, return_inverse=True)
        return _nearest(self.colours, _unpack(distinct))[places].reshape(codes.shape)


def _sample(frames: Frames) -> Pixels:
    """Rows of colours, each as often as the square root of how often it occurs.

    By plain counts the floor would take most of the palette, and by none the highlights would.
    """
    chosen = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).round().astype(int))
    area = frames.width * frames.height
    places = np.random.default_rng(0).choice(area, min(area, _SAMPLED_PIXELS), replace=False)
    codes = np.concatenate([_pack(frames[i].reshape(-1, 3)[places]) for i in chosen])
    distinct, counts = np.unique(codes, return_counts=True)
    return _unpack(np.repeat(distinct, np.sqrt(counts).round().astype(int)))


def _choose(sample: Pixels) -> Pixels:
    """Median cut, refined by k-means."""
    from PIL import Image

    cut = Image.fromarray(sample[None]).quantize(_COLOURS, Image.Quantize.MEDIANCUT)
    owners = np.asarray(cut)[0]
    for _ in range(_REFINEMENTS):
        owners = _nearest(_means(sample, owners), sample)
    return _means(sample, owners).round().astype(np.uint8)


def _nearest(palette: NDArray[Any], colours: Pixels) -> NDArray[np.uint8]:
    """By brute force, in little memory. For whole numbers, float32 is exact here."""
    choices = palette.T.astype(np.float32)
    halves, found = (choices**2).sum(axis=0) / 2, np.empty(len(colours), np.uint8)
    for start in range(0, len(colours), _BATCH):
        rows = slice(start, start + _BATCH)
        found[rows] = (halves - colours[rows] @ choices).argmin(axis=1)
    return found


def _means(sample: Pixels, owners: NDArray[np.integer]) -> NDArray[np.float64]:
    counts = np.bincount(owners)
    sums = np.stack([np.bincount(owners, channel) for channel in sample.T], axis=1)
    return np.asarray(sums[counts > 0] / counts[counts > 0, None])


def _pack(colours: NDArray[np.integer]) -> NDArray[np.int32]:
    red, green, blue = np.moveaxis(colours.astype(np.int32), -1, 0)
    return np.asarray(red << 16 | green << 8 | blue)


def _unpack(codes: NDArray[np.int32]) -> Pixels:
    return np.stack([codes >> 16, codes >> 8, codes], axis=-1).astype(np.uint8)
