import numpy as np
import pytest

from sparseflip.device import get_device, primitives

SIZES = [0, 1, 255, 1023, 1024, 1025, 16_384, 16_385, 17_408]


@pytest.mark.parametrize("size", SIZES)
def test_scan_equals_cumsum(device, size):
    values = np.random.default_rng(size).integers(0, 100, size, np.int32)
    sums = device.download(primitives.scan(device.upload(values)))
    np.testing.assert_array_equal(sums, np.concatenate([[0], values.cumsum()]))


def test_scan_of_more_blocks_than_one_block_can_scan():
    device = get_device()
    sums = device.download(primitives.scan(device.upload(np.ones(1_100_000, np.int32))))
    np.testing.assert_array_equal(sums, np.arange(1_100_001))


@pytest.mark.parametrize("size", [0, 1, 255, 257, 2100])
@pytest.mark.parametrize("mask", [0, 0x3F, 0xF000_0000_0F00_0001, 2**64 - 1])
def test_sort_and_unique_equal_numpy(device, size, mask):
    keys = np.random.default_rng(size).integers(0, 2**64, size, np.uint64) & np.uint64(mask)
    ordered = primitives.sort(device.upload(keys))
    np.testing.assert_array_equal(device.download(ordered), np.sort(keys))
    np.testing.assert_array_equal(device.download(primitives.unique(ordered)), np.unique(keys))
