"""`evaluate` on real bags."""

import base64
import importlib.util
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.interpolate import interp1d

from support.boxes import stamp
from support.ground import crowd, ground_tracks
from support.scoring import FILTERS, ground_oracle, short_drive, ticks
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.io.autoware_output import AutowareOutput, AutowareSettings
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.prediction_messages import trajectories_message

BOXES = ("--stages", "box", *FILTERS)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    path = tmp_path_factory.mktemp("evaluate") / "drive"
    write_drive(short_drive(), path)
    return path


def own_score(jsonl):
    """Each prediction's MSE at 1.5 s, from nothing but the lines of a replay whose tracks have no gaps."""
    tracks, errors = defaultdict(list), []
    for line in map(json.loads, jsonl.read_text().splitlines()):
        tracks[line["id"]].append(line)
    for lines in tracks.values():
        times = [(line["stamp"] - lines[0]["stamp"]) / 1e9 for line in lines]
        boxes = interp1d(times, [line["box"] for line in lines], axis=0, fill_value="extrapolate")
        errors += [
            np.mean((line["points"] - boxes(time + np.arange(1, 46) / 30)) ** 2)
            for line, time in zip(lines, times, strict=True)
            if time + 1.5 < times[-1] + 1e-6
        ]
    return errors


def test_jaad_videos_agree_with_a_score_from_jsonl(cli, data, tmp_path):
    bags, errors = [tmp_path / number for number in ("0148", "0059")], []  # at 30 and 29.97 Hz
    for bag in bags:
        assert f"video_{bag.name}" in (data / "jaad/split_ids/default/test.txt").read_text()
        assert cli("convert", "jaad", data / "jaad", bag.name, "--no-images", "--out", bag).output
        assert cli("replay", bag, "--stages", "box", "--jsonl", tmp_path / "lines").output
        errors += own_score(tmp_path / "lines")
    box = cli("evaluate", *bags, "--stages", "box", "--json", "--workers", 1, "--no-cache").json["box"]
    assert box["windows"] == len(errors) > 100
    assert box["mse_15"] == pytest.approx(np.mean(errors), rel=1e-4)
    assert set(box["by_model"]) == {"iaptp", "kalman"}


def test_brief_prints_the_errors_of_json_without_tables(cli, drive):
    options = ("evaluate", drive, *BOXES, "--against", "iaptp")
    box, lines = cli(*options, "--json").json["box"], cli(*options, "--brief").output.splitlines()
    assert len(lines) == 4
    assert lines[0].startswith(f"Boxes, 1.5 s ahead, {box['tracks']} tracks: mean squared error")
    straight, more = box["constant_velocity"]["mse_15"], round(100 * (box["constant_velocity"]["ratio"] - 1))
    assert lines[1].endswith(f"velocity: {box['mse_15']:.1f} against {straight:.1f} px², {more} % higher")
    theirs, percent = box["against"]["theirs"]["mse_15"], round(100 * (box["against"]["ratio"] - 1))
    assert lines[3] == f"  Worse than iaptp: {box['mse_15']:.1f} against {theirs:.1f} px², {percent} % higher"
    assert re.search(r"the Kalman filter: (\S+) against \1 px²$", lines[2])
    assert "not allowed with" in cli(*options, "--brief", "--json").refusal


def test_the_kalman_baseline_is_what_the_stages_publish_without_a_model(cli, drive):
    stages = cli("evaluate", drive, "--json", "--horizon", 1.2, *FILTERS).json
    assert list(stages) == ["box", "agent", "heatmap"]
    for figures in stages.values():
        assert figures["predictions"] == figures["windows"] + sum(figures["unscored"].values())
        assert figures["kalman"]["ade"] == pytest.approx(figures["ade"], rel=1e-3)
        assert figures["kalman"]["verdict"] == "undecided"
    assert stages["agent"]["kalman"]["nll"] == pytest.approx(stages["agent"]["nll"], abs=1e-3)


def test_frames_that_the_heatmap_stage_skips_are_no_gap(cli, drive):
    options = ("--stages", "box,heatmap", "--set", "heatmap.rate=2", "--horizon", 1.2, *FILTERS)
    assert set(cli("evaluate", drive, "--json", *options).json["heatmap"]["unscored"]) == {"recording_ended"}


def test_against_a_bundle_gives_that_bundles_own_figures(cli, drive):
    own = cli("evaluate", drive, "--json", "--stages", "box").json["box"]
    duel = cli("evaluate", drive, "--json", *BOXES, "--against", "iaptp").json["box"]["against"]
    assert (duel["name"], duel["windows"], duel["modes"]) == ("iaptp", own["windows"], 1)
    assert duel["theirs"]["mse_15"] == pytest.approx(own["mse_15"])
    assert duel["theirs"]["min_fde"] == pytest.approx(own["fde"])


def test_against_predictions_in_the_bag(cli, tmp_path):
    people, path, autoware = crowd(0, 8), tmp_path / "bag", AutowareOutput(AutowareSettings(step=0.2), None)
    with bag_writer(path, "sqlite3") as bag:
        for at in ticks(0, 4):
            bag.write("/objects", stamp(at), ground_tracks_message(ground_tracks(at, people(at))))
            # Both are recorded after the next frame's tracks.
            bag.write("/ours", stamp(at + 0.15), trajectories_message(ground_oracle(people, at, (2.0,))))
            bag.write("/autoware", stamp(at + 0.15), autoware.message(ground_oracle(people, at), None))
    options = (path, "--json", "--stages", "agent", *FILTERS, "--against")
    for topic, error, verdict in (("/ours", 2, "better"), ("/autoware", 0, "worse")):
        duel = cli("evaluate", *options, topic).json["agent"]["against"]
        assert (duel["windows"], duel["verdict"]) == (88, verdict)
        assert duel["theirs"]["ade"] == pytest.approx(error, abs=1e-4)
    assert "name one" in cli("evaluate", *options, "recorded").refusal
    assert "no predictions on /objects" in cli("evaluate", *options, "/objects").refusal


def test_thresholds_set_the_exit_status(cli, drive):
    met = ("--max", "box.constant_velocity.ratio=5", "--min", "box.by_horizon.0.5 s.windows=1")
    assert "MSE to 1.5 s" in cli("evaluate", drive, *BOXES, *met).output
    result = cli("evaluate", drive, *BOXES, "--json", "--max", "box.mse_15=0.01", "--max", "agent.ade=9")
    assert result.status == 1
    assert f"box.mse_15 is {json.loads(result.out)['box']['mse_15']:.6g}, above 0.01" in result.err
    assert "agent.ade was not measured" in result.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--max", "mse_15=1"], "is not STAGE.METRIC, such as box.mse_15"),
        (["--max", "box.mse15=1"], "is not a metric"),
        (["--min", "box.ade=nan"], "must be a number"),
        (["--horizon", "0"], "scoring.horizon must be"),
        (["--against", "nothing"], "is not a bundle"),
        (["--against", "recorded"], "has no predictions"),
        (["--against", "social-stage", *BOXES], "the agent stage"),
        (["--report", "{bag}/page.html"], "would overwrite the input"),
    ],
)
def test_refusals(cli, drive, options, words):
    assert words in cli("evaluate", drive, *(option.format(bag=drive) for option in options)).refusal


def test_a_bag_that_is_too_short_is_refused_with_the_reason(cli, tmp_path):
    write_drive(short_drive(1.0), tmp_path / "bag")
    assert "the recording ended before the horizon" in cli("evaluate", tmp_path / "bag", *BOXES).refusal


def test_a_bag_without_metadata_or_definitions_scores_the_same(cli, drive, tmp_path):
    bare = shutil.copytree(drive, tmp_path / "bare")
    (bare / "metadata.yaml").unlink()
    with closing(sqlite3.connect(next(bare.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    whole, stripped = (cli("evaluate", bag, "--json", *BOXES).output for bag in (drive, bare))
    assert stripped.replace(str(bare), str(drive)) == whole


def test_a_cut_off_bag_is_scored_and_marked_as_partial(cli, tmp_path):
    path, drive = tmp_path / "cut.mcap", short_drive()
    noise = np.random.default_rng(0).integers(0, 256, (480, 640, 3), np.uint8)  # which fills several chunks
    write_drive(drive, path, [noise] * drive.recording.frame_count)
    path.write_bytes(path.read_bytes()[: int(0.9 * path.stat().st_size)])
    with BagReader(path) as bag:
        frames = bag.topics["/boxes"].count
    box = cli("evaluate", path, "--json", *BOXES).json["box"]
    assert box["windows"] == 7 * (frames - 15)
    assert frames < drive.recording.frame_count
    assert "cut off" in box["partial_bags"][str(path)][0]


def test_one_bag_needs_no_extra(drive):
    blocked = "import sys; sys.modules.update(dict.fromkeys(['dask', 'distributed', 'jinja2', 'matplotlib']))"
    code = f"{blocked}; from traj_predictor.cli.main import main; sys.exit(main())"
    subprocess.run([sys.executable, "-c", code, "evaluate", drive, *BOXES], check=True, capture_output=True)


@pytest.mark.parametrize(("options", "extra"), [(["--report", "page.html"], "report"), (["other"], "fleet")])
def test_a_missing_extra_is_named_before_any_bag_is_opened(cli, monkeypatch, options, extra):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert f"pip install '.[{extra}]'" in cli("evaluate", "absent", *options).refusal


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href", "onerror")]

    def handle_data(self, data):
        self.text += data if self.lasttag not in ("style", "title") else ""


def test_the_report_stands_alone_and_keeps_names_as_text(cli, tmp_path):
    drive, path, label = short_drive(), tmp_path / "<em>&bag", "<b>$\\nope$人\x07"
    tracks = [replace(track, id=f'"><script>{track.id}') for track in drive.recording.tracks[:2]]
    drive = replace(
        drive, recording=replace(drive.recording, tracks=[replace(tracks[0], label=label), tracks[1]])
    )
    write_drive(drive, path, [np.zeros((72, 128, 3), np.uint8)] * 8)
    result = cli("evaluate", path, *BOXES, "--json", "--report", tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert page.text.split()[0] == "Verdict"
    assert page.text.index("constant velocity") < page.text.index("Plots") < page.text.index("Worst cases")
    assert not page.tags & {"script", "em", "link"}
    assert all(text in page.text for text in ("<b>$\\nope$人\\x07", '"><script>1', "<em>&bag"))
    assert "stamp {}.{:09d}".format(*divmod(result.json["box"]["worst"][0]["stamp"], 10**9)) in page.text
    assert {source.partition(";")[0] for source in page.sources} == {"data:image/jpeg", "data:image/svg+xml"}
    charts = [base64.b64decode(source.partition(",")[2]) for source in page.sources if "svg+xml;" in source]
    assert any("<b>$\\nope$人" in "".join(ElementTree.fromstring(chart).itertext()) for chart in charts)


def test_a_bag_and_its_own_files_count_once(cli, drive):
    options = (*BOXES, "--json", "--no-cache", "--workers", "1")
    alone, globbed = (cli("evaluate", *bags, *options).json["box"] for bags in ([drive], drive.iterdir()))
    assert globbed["windows"] == alone["windows"]


def test_counts_and_calibration_take_thresholds(cli, drive):
    assert cli(
        "evaluate", drive, *BOXES, "--max", "box.unscored.id_leap=0", "--min", "box.calibration.50=0"
    ).output
    assert cli("evaluate", drive, *BOXES, "--max", "box.unscored.recording_ended=0").status == 1


def test_a_closed_pipe_keeps_the_exit_status(drive):
    command = [sys.executable, "-m", "traj_predictor.cli", "evaluate", drive, *BOXES, "--max", "box.ade=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 1


def test_a_rival_for_a_stage_that_does_not_run_is_refused(cli, drive):
    result = cli("evaluate", drive, *BOXES, "--against", "iaptp", "--against", "gre")
    assert "gre is for the heatmap stage" in result.refusal
