"""Many bags, on real Dask workers."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from support.scoring import FILTERS, short_drive
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.evaluation.scoring import fleet

OPTIONS = ("--json", "--stages", "box,agent", "--horizon", "1", *FILTERS)


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, seconds in (("a", 2.0), ("b", 2.3)):
        write_drive(short_drive(seconds), folder / name)
    (folder / "broken.db3").write_text("no database")
    return folder / "a", folder / "b", folder / "broken.db3"


@pytest.fixture
def scored(monkeypatch):
    """The names of the bags that are scored in this process."""
    names, score_bag = [], fleet.score_bag
    monkeypatch.setattr(
        fleet, "score_bag", lambda bag, *rest, **more: names.append(bag.name) or score_bag(bag, *rest, **more)
    )
    return names


def test_two_workers_give_the_figures_of_one_and_a_broken_bag_is_left_out(cli, bags, scored):
    before = set(psutil.Process().children(recursive=True))
    two = cli("evaluate", *reversed(bags), *OPTIONS, "--no-cache", "--workers", 2)
    assert scored == []
    one = cli("evaluate", *bags, *OPTIONS, "--no-cache", "--workers", 1)
    assert (two.status, two.out) == (3, one.out)
    assert f"left out {bags[2]}: cannot read" in two.err
    left = set(psutil.Process().children(recursive=True)) - before
    assert all("resource_tracker" in " ".join(each.cmdline()) for each in left)


def test_figures_add_up_over_bags(cli, bags):
    both = cli("evaluate", *bags[:2], bags[0], *OPTIONS, "--no-cache", "--workers", 1).json["agent"]
    alone = [cli("evaluate", bag, *OPTIONS).json["agent"] for bag in bags[:2]]
    windows = [each["windows"] for each in alone]
    assert (both["windows"], both["tracks"]) == (sum(windows), 14)
    assert both["ade"] == pytest.approx(np.average([each["ade"] for each in alone], weights=windows))
    assert [each["ade"] for each in both["by_bag"].values()] == [each["ade"] for each in alone]


def test_a_given_scheduler_does_the_work(cli, bags, monkeypatch):
    monkeypatch.chdir(bags[0].parent)
    terms = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **terms
    ) as cluster:
        there = cli("evaluate", "a", *OPTIONS, "--no-cache", "--scheduler", cluster.scheduler_address).json
        assert cluster.scheduler.n_tasks == 1
    assert there == cli("evaluate", "a", *OPTIONS).json


def test_a_run_resumes_and_scores_again_only_what_changed(cli, bags, scored, tmp_path):
    def run(*more):
        scored.clear()
        return cli("evaluate", *bags[:2], *OPTIONS, "--workers", 1, "--cache", tmp_path, *more).output

    assert cli("evaluate", bags[0], *OPTIONS, "--cache", tmp_path).output
    (first,) = tmp_path.iterdir()
    figures = run()
    assert scored == ["b"]
    assert (run(), scored) == (figures, [])
    first.write_bytes(first.read_bytes()[:-200])
    assert (run(), scored) == (figures, ["a"])
    os.utime(next(bags[1].glob("*.db3")), (0, 0))
    assert (run(), scored) == (figures, ["b"])
    run("--set", "scoring.miss_distance=1")
    assert scored == ["a", "b"]


def test_no_usable_bag_is_a_refusal(cli, bags):
    refusal = cli("evaluate", bags[2], "absent", "--no-cache", "--workers", 1).refusal
    assert "no bag could be scored" in refusal


def test_workers_listen_on_localhost_alone_and_end_with_ctrl_c(bags, tmp_path):
    command = [sys.executable, "-m", "traj_predictor.cli", "evaluate", *bags[:2], *OPTIONS, "--workers", "2"]
    process = psutil.Popen(
        [*command, "--cache", tmp_path / "kept"], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        deadline, listeners = time.monotonic() + 120, {}
        while len(listeners) < 3:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
            for each in (process, *process.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    if hosts := {item.laddr.ip for item in each.net_connections() if item.status == "LISTEN"}:
                        listeners[each] = hosts
        os.killpg(process.pid, signal.SIGINT)
        log = process.communicate(timeout=120)[1]
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert set().union(*listeners.values()) == {"127.0.0.1"}
    assert (process.returncode, log) == (130, "interrupted\n")
    assert all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in listeners)
