"""That the pipeline's benchmark runs both versions on the same scene, and derives the right numbers."""

import pytest

from benchmarks import pipeline
from benchmarks.pipeline_offline import replayed
from benchmarks.release import ROOT, checked_out
from benchmarks.street import write_town
from support.requirements import missing


def test_each_tree_replays_the_whole_scene_with_its_own_code(tmp_path):
    if not (ROOT / ".git").exists():
        missing("this is not a git checkout")
    other = checked_out("HEAD", tmp_path / "other")
    entry = other / "traj_predictor" / "cli" / "main.py"
    entry.write_text(entry.read_text() + "\n\ndef main(arguments):\n    raise SystemExit('the other tree')\n")
    town = write_town(tmp_path / "town.osm")
    with pytest.raises(RuntimeError, match="the other tree"):
        replayed({"other": other}, town, 5, 15)
    run = replayed({"present": ROOT}, town, 5, 15)["present"]
    assert "agent: 225 predictions" in run.summary and "heatmap: 225 predictions" in run.summary
    assert min(run.parts[part] for part in ("networks", "trajectories", "heatmaps", "grid")) > 0
    assert 15e-3 * run.per_frame < run.seconds


def test_a_revision_that_is_not_there_is_named(tmp_path):
    with pytest.raises(SystemExit, match="no-such-release is not in this checkout's history"):
        checked_out("no-such-release", tmp_path / "other")


def test_known_times_give_their_ratios():
    def run(networks, grid, seconds):
        return {"parts": {"networks": networks, "grid": grid}, "seconds": seconds, "summary": ""}

    offline = {
        10: {"release": run(9, 1, 4), "present": run(4, 1, 3)},
        50: {"release": run(25, 5, 12), "present": run(8, 2, 5)},
    }
    lines = pipeline.describe({"revision": "old", "offline": offline, "live": {}}).splitlines()
    assert "| ratio | 2.00 | 3.00 |" in [" ".join(line.split()) for line in lines]
    assert lines[-3:] == [
        "50 agents: 3.00 x as fast as old per frame",
        "the whole command, with its start: 12.0 s and 5.0 s, or 2.40 x",
        "the time per agent changes by x 0.40 at the most, from 10 to 50 agents",
    ]
