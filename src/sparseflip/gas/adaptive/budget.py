"""Shares a memory budget out among the levels."""

import math

from sparseflip.errors import SceneError

MAX_VOXELS = 8192  # Along an axis. Positions in float32 are then good to a thousandth of a voxel.
_MAX_BLOCKS = 2**25 - 1  # So that cells can be counted in 32 bits.
_COARSEST_CELLS = 16  # Gas is never on a level with fewer than half this along its longest axis.
# A refined region's parents number an eighth of it, and grading adds a shell round those.
_FINER_OVER_COARSER = 3
_ROUND_A_POINT = 64  # Blocks that every level needs, however small the refined region is.


def dense_counts(voxels: tuple[int, int, int]) -> list[int]:
    """How many blocks fill each level, from the finest to the first that one block fills."""
    if max(voxels) > MAX_VOXELS:
        raise SceneError(
            f"the bounds are {max(voxels):,} voxels long, and the adaptive grid takes at most "
            f"{MAX_VOXELS:,}; use a larger voxel size"
        )
    levels = ((max(voxels) - 1) // 4).bit_length() + 1
    return [math.prod(-(-n // (4 << level)) for n in voxels) for level in range(levels)]


def coarsest_level(voxels: tuple[int, int, int]) -> int:
    """The coarsest level that gas may be on. Those above serve only the pressure solve."""
    return ((max(voxels) - 1) // _COARSEST_CELLS).bit_length()


def padded(voxels: tuple[int, int, int], passed_sides: int) -> tuple[int, int, int]:
    """A side that gas passes through moves out to the end of the coarsest cells.

    Otherwise cells of different levels would not agree on where it is.
    """
    size = 1 << coarsest_level(voxels)
    x, y, z = (n + -n % size * (passed_sides >> 2 * axis + 1 & 1) for axis, n in enumerate(voxels))
    return x, y, z


def block_limits(
    voxels: tuple[int, int, int], budget: int, fixed_bytes: int, block_bytes: int
) -> list[int]:
    """The most blocks that each level may have, finest first."""
    dense = dense_counts(voxels)
    full = coarsest_level(voxels)  # This level and those above it are dense.
    least = fixed_bytes + block_bytes * sum(dense[full:])
    if budget < least:
        raise SceneError(
            f"a memory_budget of {budget:,} bytes cannot hold the coarsest level of this scene; "
            f"the least that would do is {least:,}"
        )
    blocks = min((budget - fixed_bytes) // block_bytes, _MAX_BLOCKS)
    while True:
        shares = [_FINER_OVER_COARSER ** (full - 1 - level) for level in range(full)]
        left = blocks - sum(dense[full:])
        even = min(_ROUND_A_POINT, left // (4 * full)) if full else 0
        limits = [even + (left - even * full) * share // sum(shares) for share in shares]
        if all(limit < count for limit, count in zip(limits, dense, strict=False)):
            return limits + dense[full:]
        full -= 1
