"""The vehicles' data sets, and the figures of the shipped `frm` on them."""

import shutil
import sys
from collections import Counter

import numpy as np
import pytest

from benchmarks import frm_karlsruhe
from support.vehicles import bundle_model, write_argoverse
from traj_predictor.core.errors import InputError
from traj_predictor.datasets import argoverse, argoverse2, taf_bw
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.features.frm.windows import VehicleFeatures
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.stages.agent.networks import VehicleNetwork

TRACKS = (
    "track_id,frame_id,timestamp_ms,agent_type,x,y,vx,vy,psi_rad,length,width\n"
    "7,1,100,Car,1.5,2,3,4,0.5,4.6,2.1\n7,2,200,Car,1.8,2.4,3,4,0.5,4.6,2.1\n9,1,100,Bike,0,0,0,0,0,2,1\n"
)


def track_file(folder, text=TRACKS, recording="k1"):
    path = folder / "recorded_trackfiles" / recording / "vehicle_tracks_003.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def test_short_gaps_are_bridged_and_long_ones_end_a_track():
    positions = np.tile(np.arange(40.0)[:, None], (2, 1, 2))
    positions[0, 3:6] = positions[0, 10:25] = positions[1, :4] = positions[1, 30:] = np.nan
    scene = VehicleScene.bridged("gaps", positions, np.array([True, False]), None, (1, 4))
    assert np.bincount(scene.ids).tolist() == [10, 15, 26] and scene.focal == 25
    np.testing.assert_allclose(scene.positions[:, 0], scene.steps)
    assert scene.steps[~scene.seen].tolist() == [3, 4, 5] and scene.vehicles.sum() == 25


def test_a_neighbour_in_a_gap_does_not_give_its_future_away():
    positions = np.arange(30.0)[None, :, None] + np.array([(0, 0), (0, 3)])[:, None]
    positions[1, 9:12] = np.nan
    tracks = VehicleTracks([VehicleScene.bridged("gap", positions, np.ones(2, bool), None)])
    windows = VehicleTable(tracks, np.array([8, 10]), VehicleFeatures(neighbours=1)).windows(np.arange(2))
    assert windows.lengths.tolist() == [[9, 9], [11, 0]]


def test_the_holdout_and_the_rest_of_train_share_no_scene(tmp_path):
    training, holdout = (
        {scene.name for scene in part}
        for part in argoverse.read_splits(write_argoverse(tmp_path), "train", "holdout")
    )
    assert training and holdout and not training & holdout and len(training | holdout) == 24


def test_the_benchmark_scores_a_bend(cli, tmp_path):
    write_argoverse(tmp_path / "v1_subset", 2)
    mapped, blind, alone, kalman = (
        cli("benchmark", "argoverse", tmp_path, "--json", *options).json
        for options in ([], ["--no-map"], ["--no-relations"], ["--model", "kalman"])
    )
    # 4.8 m short of a bend of radius 25 m, at 8 m/s
    miss = abs(25j * (1 - np.exp(19.2j / 25)) - 19.2)
    assert mapped["constant_velocity"]["fde"] == pytest.approx(miss, abs=0.01) == kalman["fde"]
    assert (kalman["miss_rate"], kalman["off_lane_rate"], kalman["truth"]["off_lane_rate"]) == (1, 1, 0)
    assert (mapped["windows"], mapped["modes"], mapped["miss_rate"], mapped["off_lane_rate"]) == (2, 6, 0, 0)
    assert blind["off_lane_rate"] > 0.5 and alone["fde"] != mapped["fde"]
    assert "without map" in cli("benchmark", "argoverse", tmp_path, "--no-map").output


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("val.npz", "no archive", "val.npz is not a split"),
        ("lanes_PIT.json", '{"lanes": [{"id": 1}]}', "does not hold a city's lanes"),
        ("lanes_PIT.json", '{"lanes": []}', "does not hold a city's lanes"),
        ("lanes_PIT.json", None, "lanes_PIT.json"),
    ],
)
def test_a_damaged_subset_is_refused(cli, tmp_path, name, content, words):
    path = write_argoverse(tmp_path, 1) / name
    path.unlink() if content is None else path.write_text(content)
    assert words in cli("benchmark", "argoverse", tmp_path, "--model", "kalman").refusal


def test_a_folder_without_argoverse_is_refused(cli, tmp_path):
    assert "neither val.npz nor" in cli("benchmark", "argoverse", tmp_path, "--model", "kalman").refusal


def test_argoverse_reaches_its_figures(cli, data):
    result = cli("benchmark", "argoverse", data / "argoverse", "--json").json
    assert result["windows"] == 1232 and result["min_ade"] <= 0.86 and result["min_fde"] <= 1.55
    assert (result["constant_velocity"]["ade"], result["constant_velocity"]["fde"]) == pytest.approx(
        (2.41, 5.44), abs=0.01
    )
    assert result["argoverse_min_ade"] == pytest.approx(0.74, abs=0.01)
    fan = result["fan"]
    assert (fan["modes"], fan["tuned_on"]) == (6, "other data") and result["min_fde"] < fan["min_fde"] < 2.7
    assert result["fde"] < 0.8 * 5.44 and 0.85 < result["coverage_90"] < 0.95


def test_argoverse_2_is_read_and_scored(cli, data, tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    folder = shutil.copytree(
        data / "argoverse" / "v2_sample", tmp_path / "val", copy_function=shutil.copyfile
    )
    (scene,) = argoverse2.read_scenes(folder)
    assert scene.steps[scene.focal] == 49 and scene.steps.max() == 109 and not scene.vehicles.all()
    assert scene.lanes.distances(scene.positions[scene.ids == scene.ids[scene.focal]]).max() < 1.5
    result = cli("benchmark", "argoverse", tmp_path, "--json").json
    assert (result["version"], result["windows"]) == (2, 1) and result["min_fde"] < 2
    argoverse2.scenario_files(folder)[0].write_text("cut short")
    assert "is not a scenario" in cli("benchmark", "argoverse", tmp_path).refusal
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in cli("benchmark", "argoverse", tmp_path).refusal


def test_argoverse_2_keeps_classes_and_headings_and_names_what_it_leaves_out(cli, data):
    pytest.importorskip("pyarrow")
    folder = data / "reader_samples" / "argoverse2" / "motion_forecasting"
    scenes = argoverse2.read_road_users(folder)
    assert [scene.focal >= 0 for scene in scenes] == [False, False, True, True]  # two follow a pedestrian
    last = scenes[-1]
    assert Counter(last.labels[last.before == 0].tolist()) == {"car": 97, "cyclist": 3, "pedestrian": 1}
    for scene in scenes:
        rows = np.flatnonzero((scene.after >= 5) & (scene.labels == "car"))
        moves = (scene.positions[rows + 5] - scene.positions[rows]) @ (1, 1j)
        turns = np.angle(moves / np.exp(1j * scene.headings[rows]))[np.abs(moves) > 1]
        assert np.median(np.abs(turns)) < 0.15
    for scene in scenes[2:]:
        assert scene.steps[scene.focal] == 49 and scene.lanes.distances(scene.positions[[scene.focal]]) < 1.5
    assert "Left out: 2 scene(s)" in cli("benchmark", "argoverse", folder).out


def test_taf_bw_becomes_a_bag_of_ground_tracks(cli, tmp_path):
    first, second = taf_bw.read_frames(track_file(tmp_path))
    assert (first.frame, first.ids, first.labels) == ("map", ["7", "9"], ["car", "cyclist"])
    assert second.stamp - first.stamp == 10**8
    assert [*second.positions[0], *second.velocities[0]] == [1.8, 2.4, 0, 3, 4]
    assert [*second.headings, *second.extents[0, :2]] == [0.5, 4.6, 2.1]
    assert cli("convert", "taf-bw", tmp_path, "3", "--out", tmp_path / "bag").status == 0
    with BagReader(tmp_path / "bag") as bag:
        assert {name: topic.count for name, topic in bag.topics.items()} == {"/objects": 2}
    assert "choose from 003" in cli("convert", "taf-bw", tmp_path, "4", "--out", tmp_path / "other").refusal
    track_file(tmp_path, recording="k2")
    assert (
        "several recordings" in cli("convert", "taf-bw", tmp_path, "3", "--out", tmp_path / "other").refusal
    )


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_track_file_from_a_spreadsheet_reads_alike(tmp_path, separator):
    _, second = taf_bw.read_frames(track_file(tmp_path, TRACKS.replace(",", separator)))
    assert (second.ids, second.positions.tolist()) == (["7"], [[1.8, 2.4, 0]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no column"),
        (TRACKS.replace("psi_rad", "yaw"), "has no column psi_rad"),
        (TRACKS.splitlines()[0], "has no rows"),
        (TRACKS.replace("1.8", "nan"), "line 3: column 5 must be a number"),
        (TRACKS.replace("200", "1e20"), "line 3: timestamp_ms"),
        (TRACKS + "7,3,300\n", "line 5: expected at least 11 columns"),
    ],
)
def test_a_damaged_track_file_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        taf_bw.read_frames(track_file(tmp_path, text))


def crossing_scene(path, lanes):
    frames = taf_bw.read_frames(path)
    labels = {track: label for frame in frames for track, label in zip(frame.ids, frame.labels, strict=True)}
    rows, steps = list(labels), [(frame.stamp - frames[0].stamp) // 10**8 for frame in frames]
    positions = np.full((len(rows), steps[-1] + 1, 2), np.nan)
    for step, frame in zip(steps, frames, strict=True):
        positions[list(map(rows.index, frame.ids)), step] = frame.positions[:, :2]
    return VehicleScene.bridged(path.stem, positions, np.array(list(labels.values())) == "car", lanes)


def test_karlsruhes_moving_cars_beat_constant_velocity_and_gain_from_the_map(data):
    """Every file, in one batch. `benchmarks.frm_karlsruhe` takes the slow way through `replay`."""
    files, network, errors = taf_bw.track_files(data / "taf_bw"), VehicleNetwork(bundle_model()), []
    path, origin = taf_bw.map_of(files[0])
    for lanes in (load_lanes(MapSettings(str(path), projection="mercator", origin=origin)), None):
        tracks = VehicleTracks([crossing_scene(file, lanes) for file in files])
        rows = np.flatnonzero(tracks.vehicles & (tracks.observed > 10) & (tracks.ahead == 30))
        rows = rows[tracks.travelled(rows) > 3]
        ends = network.predict(VehicleTable(tracks, rows, network.features).windows(np.arange(len(rows))))[
            0
        ].points[:, :, -1]
        errors.append(np.abs(ends @ (1, 1j) - tracks.points[rows + 30, None]).min(1).mean())
    straight = np.abs(
        16 * tracks.points[rows] - 15 * tracks.points[rows - 2] - tracks.points[rows + 30]
    ).mean()
    assert len(rows) > 1000 and errors[0] <= 0.5 * straight and errors[0] <= 0.95 * errors[1]


def test_karlsruhes_standing_cars_stay_through_replay(data):
    cases = frm_karlsruhe.replayed([taf_bw.track_file(data / "taf_bw", "23")], "frm", lanes=True)
    standing = frm_karlsruhe.figures(cases, "standing")
    assert standing["windows"] == 97 and standing["fde"] < 0.3
