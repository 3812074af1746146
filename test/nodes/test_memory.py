"""A node gives back the memory that a crowd took."""

import platform

import psutil
import pytest

from traj_predictor.nodes.memory import release_freed_memory


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to release memory")
def test_memory_that_was_freed_between_lasting_blocks_goes_back_to_the_system():
    blocks = [b"x" * (60_000 + number) for number in range(1600)]
    blocks = blocks[::10]
    before = psutil.Process().memory_info().rss
    release_freed_memory()
    assert before - psutil.Process().memory_info().rss > 60 * 2**20
