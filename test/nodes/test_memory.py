"""A node gives back the memory that a crowd took."""

import platform
import re
import signal

import psutil
import pytest

from support.live import Status, node_command, probing, running

# Starts a node's executable. A signal leaves 86 MB free between lasting blocks, where glibc keeps it.
_WITH_CROWDS = """
import runpy, signal, sys
import psutil

lasting = []

def crowd(*_):
    lasting.extend([b"x" * (60_000 + number) for number in range(1600)][9::10])
    print(f"after the crowd: {psutil.Process().memory_info().rss} bytes", flush=True)

signal.signal(signal.SIGUSR1, crowd)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to release memory")
def test_a_running_node_gives_freed_memory_back_after_each_crowd():
    python, *executable = node_command("box_predictor")
    with running([python, "-c", _WITH_CROWDS, *executable]) as node, probing() as probe:
        process = psutil.Process(node.handle.pid)

        def peaks():
            return [int(size) for size in re.findall(r"after the crowd: (\d+) bytes", node.log)]

        Status(probe).wait_for("backend")
        for count in (1, 2):
            node.handle.send_signal(signal.SIGUSR1)
            probe.wait_for(lambda count=count: len(peaks()) == count, "the crowd")
            probe.wait_for(lambda: peaks()[-1] - process.memory_info().rss > 60 * 2**20, "the node to shrink")
