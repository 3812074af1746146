"""Signals, kills and full disks leave a whole output or none."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.bags import SCENE, records, write_bag
from traj_predictor.core.files import whole_output

# The real command line, with a command that stays in the middle of writing.
_WRITER = """
import os, sys, time
from traj_predictor.cli import main
from traj_predictor.cli.commands import replay
from traj_predictor.core.files import whole_output

def run(arguments):
    with whole_output(arguments.jsonl) as draft:
        draft.write_text("half")
        try:
            print("writing", flush=True)
            time.sleep(60)
        finally:
            os.kill(os.getpid(), 2)
            os.kill(os.getpid(), 15)
            print("cleaned up", flush=True)

replay.run = run
sys.exit(main.main(["replay", "bag", "--jsonl", sys.argv[1]]))
"""


def signalled(path, how):
    command = [sys.executable, "-c", _WRITER, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout.readline() == "writing\n"
        process.send_signal(how)
        return process.stdout.read(), process.wait()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_removes_the_draft_and_further_ones_let_it(tmp_path, how):
    (tmp_path / "out").write_text("old")
    assert signalled(tmp_path / "out", how) == ("cleaned up\ninterrupted\n", 128 + how)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_killed_runs_draft_is_hidden_and_removed_by_a_later_run_but_a_living_ones_is_not(tmp_path):
    def age_drafts():
        for folder in tmp_path.iterdir():
            os.utime(folder, (0, time.time() - 3600))

    signalled(tmp_path / "out", signal.SIGKILL)
    (left,) = tmp_path.iterdir()
    assert left.name.startswith(".out.partial-")
    age_drafts()
    with whole_output(tmp_path / "out") as slow:
        slow.write_text("slow")
        age_drafts()
        with whole_output(tmp_path / "out") as quick:
            quick.write_text("quick")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["slow"]


def test_a_folder_that_is_being_replaced_survives_an_interruption(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "bundle" / "old").mkdir(parents=True)
    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt), whole_output(tmp_path / "bundle", replace_folder=True) as draft:
        draft.mkdir()
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["bundle", "old"]


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("stopping") / "bag", records(map(SCENE.frame, range(6))))


@pytest.mark.parametrize("name", ["a.jsonl", "a.mcap", "a.db3", "a", "a.avi", "a.mp4"])
def test_a_full_disk_gives_one_message_and_no_output(cli, bag, tmp_path, name):
    option = {".jsonl": "--jsonl", ".avi": "--video", ".mp4": "--video"}.get(Path(name).suffix, "--out")
    with room_for(12_000):
        result = cli("replay", bag, "--stages", "box", "--set", "box.model=kalman", option, tmp_path / name)
    assert str(tmp_path / name) in result.refusal
    assert not list(tmp_path.iterdir())
