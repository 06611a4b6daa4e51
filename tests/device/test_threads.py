"""The CPU device's threads."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from sparseflip.device import get_device
from sparseflip.device.cpu import default_threads

KERNELS = str(Path(__file__).parent / "kernels" / "threads")


@pytest.fixture
def cpu(monkeypatch):
    device = get_device("cpu")
    monkeypatch.setattr(device, "threads", 3)
    return device


def each_block_runs_once(cpu, seed):
    for blocks in np.random.default_rng(seed).geometric(0.01, 300).tolist():
        visits = cpu.zeros(blocks, np.int32)
        cpu.kernels(KERNELS).count_visits(blocks, visits)
        assert (cpu.download(visits) == blocks).all()


@pytest.mark.parametrize("threads", [1, 2, 7, 5000])
def test_each_block_runs_once(cpu, threads):
    cpu.threads = threads
    each_block_runs_once(cpu, threads)


@pytest.mark.parametrize(
    ("limit", "threads"), [("250000 100000\n", 3), ("max 100000\n", 8), ("", 8)]
)
def test_a_container_limits_the_default(monkeypatch, limit, threads):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("sparseflip.device.cpu._system_file", lambda _: limit)
    assert default_threads() == threads


def test_several_python_threads_may_launch_at_once(cpu):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(each_block_runs_once, [cpu] * 3, range(3)))


def test_blocks_run_side_by_side_before_and_after_a_pause(cpu):
    for pause in (0.05, 0.05, 0):
        time.sleep(pause)
        met = cpu.zeros(3, np.int32)
        cpu.kernels(KERNELS).meet(3, cpu.zeros(1, np.int32), 10**10, met)
        assert cpu.download(met).all()


def test_a_forked_process_has_threads_too():
    script = f"""
import os, signal, numpy as np
from sparseflip.device import get_device

def meet():
    cpu = get_device("cpu")
    met = cpu.zeros(2, np.int32)
    cpu.kernels({KERNELS!r}).meet(2, cpu.zeros(1, np.int32), 10**10, met)
    return cpu.download(met).all()

meet()
if os.fork() == 0:
    signal.alarm(20)  # Ends a child that hangs.
    os._exit(not meet())
assert (os.wait()[1], meet()) == (0, True)
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 0
