"""The top-down readers, their splits, and their bags."""

import json

import numpy as np
import pytest

from support.top_down import VELOCITY, commonroad_lines, dlr_lines, write, write_sets
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import updated
from traj_predictor.datasets._catalogue import CATALOGUE, SceneSets, read_set
from traj_predictor.datasets._ground import dlr, hannover, munich, ngsim, thor
from traj_predictor.io.maps.load import MapSettings, load_lanes

LABELS = {
    **dict.fromkeys(("munich", "hannover", "dlr_ut", "dlr_ht"), "cyclist"),
    **dict.fromkeys(("madras", "thor", "thor_magni", "juelich", "sind"), "pedestrian"),
    "ngsim": "car",
}
WHOLE = "train", "val", "reserved"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return write_sets(tmp_path_factory.mktemp("sets"))


@pytest.mark.parametrize("name", LABELS)
def test_each_format_gives_metres_and_seconds_with_y_up(root, name):
    scenes = read_set(root, name, *WHOLE)
    assert len(scenes) == (2 if name in ("madras", "juelich") else 1)
    for scene in scenes:
        np.testing.assert_allclose(scene.positions, scene.steps[:, None] * scene.step * VELOCITY, atol=1e-6)
        assert scene.steps[-1] * scene.step == pytest.approx(6, abs=0.01)
        assert (set(scene.labels), scene.source, scene.credits) == (
            {LABELS[name]},
            name,
            CATALOGUE[name].credits,
        )
        assert np.nanmax(np.abs(np.append(scene.headings - 0.6435, 0))) < 1e-3


@pytest.mark.parametrize("name", LABELS)
def test_each_row_is_in_exactly_one_split(root, name):
    def rows(*splits):
        return [
            (scene.name, step) for scene in read_set(root, name, *splits) for step in scene.steps.tolist()
        ]

    assert sorted(row for split in WHOLE for row in rows(split)) == sorted(rows(*WHOLE))


def test_a_config_never_gets_what_is_reserved(root):
    sets = updated(SceneSets(), {"names": "madras, dlr_ut"})
    scenes = [*sets.read(root, "train"), *sets.read(root, "val")]
    assert {scene.name for scene in scenes} == {"Topview_2D", "noon"}
    assert max(scene.steps.max() for scene in scenes if scene.source == "dlr_ut") == 40
    with pytest.raises(ValueError, match="not from reserved"):
        sets.read(root, "reserved")


def test_sets_are_left_out_by_place_and_by_licence():
    sets = SceneSets(tuple(CATALOGUE), leave_out=("thor",), commercial=True)
    assert sets.chosen() == ["munich", "hannover", "madras", "juelich", "ngsim"]
    assert [credit.name for credit in sets.credits() if credit.reported] == ["Jülich corridors", "NGSIM"]
    with pytest.raises(InputError, match="leave_out must be one of ethucy"):
        updated(sets, {"leave_out": "paris"})


def test_thor_s_invented_rows_split_a_track_and_magni_s_tracklets_never_meet(tmp_path):
    rows = [f"{frame},9,{frame},0,{int(frame == 2)}" for frame in range(5)]
    scene = thor.read_run(write(tmp_path / "run.csv", ["frame,id,x,y,interpolated", *rows]))
    assert (scene.steps.tolist(), scene.ids.tolist()) == ([0, 1, 3, 4], [0, 0, 1, 1])
    rows = [f"{time},0,0,{tracklet}" for tracklet in (0, 1) for time in (0.01, 0.41)]
    scene = thor.read_magni(write(tmp_path / "magni.csv", ["Time,x,y,tracklet_id", *rows]))
    assert scene.ids.tolist() == [0, 0, 1, 1] and scene.steps[2] > scene.steps[1]


def test_the_junction_has_sumo_s_lanes_for_cars_in_the_tracks_frame(root):
    (scene,) = read_set(root, "dlr_ut", *WHOLE)
    assert np.flatnonzero(~scene.seen).tolist() == [7] and scene.extents[0].tolist() == [2, 0.7, 1.6]
    assert (scene.lanes.ids, scene.lanes.edges["successor"].tolist()) == (["a_1", "b_0"], [[0, 1]])
    np.testing.assert_allclose(
        scene.lanes.centrelines[0], [[-243.24, -232.51], [-193.26, -231.45]], atol=0.01
    )


def test_commonroad_s_newer_format_and_lanes(tmp_path):
    scene = ngsim.read_scene(write(tmp_path / "new.xml", commonroad_lines("dynamicObstacle")))
    assert scene.extents[0].tolist() == [5, 2, 1.55] and scene.lanes.widths.tolist() == [4, 4]
    assert [scene.lanes.edges[side].tolist() for side in ("left", "right")] == [[[0, 1]], [[1, 0]]]
    np.testing.assert_allclose(scene.velocities[0], VELOCITY, atol=1e-3)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.upper(),
        lambda text: "Export\n\n" + text.replace(",", ";") + "\n;;;",
        lambda text: text.replace(",", "\t").replace("False", "0").replace("True", "1"),
    ],
)
def test_a_long_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    text = "\n".join(dlr_lines((616_500, 5_793_300)))
    plain, other = (dlr.read_motorway(write(tmp_path / "t.csv", [each])) for each in (text, saved(text)))
    for column in ("steps", "labels", "positions", "seen"):
        np.testing.assert_array_equal(getattr(other, column), getattr(plain, column))


@pytest.mark.parametrize(
    ("read", "lines", "words"),
    [
        (hannover.read_scene, [], "has no rows"),
        (hannover.read_scene, ["1,1,0,0,1", "1,1,5,5,1"], "line 2: this id is already in this frame"),
        (hannover.read_scene, ["1,1,0,0,1", "2,1,0,0,7"], "line 2: type must be one of 1, 2, 3"),
        (hannover.read_scene, ["1,1,0,0,1", "2,1,nan,0,1"], "line 2: column 3 must be a number"),
        (hannover.read_scene, ["1e15,1,0,0,1"], "line 1: a frame must be a whole number"),
        (
            dlr.read_motorway,
            [line.replace("2023-09-24", "24.09.") for line in dlr_lines(0)],
            "line 2: timestamp",
        ),
        (thor.read_run, ["frame,id,x,y", "1,1,0,0"], "no column interpolated"),
        (munich.read_scene, ["not a database, whatever its name"], "not a database of Traffic Intelligence"),
        (ngsim.read_scene, ["<osm/>"], "no moving obstacle"),
        (ngsim.read_scene, [line.replace("<y>0.3</y>", "") for line in commonroad_lines()], "exact states"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, read, lines, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path / "file", lines))


@pytest.mark.parametrize("name", LABELS)
def test_each_set_becomes_a_bag_that_replays(cli, root, tmp_path, name):
    recording = {"madras": ["topview_2f"], "juelich": ["uo"]}.get(name, [])
    source = name.replace("_", "-"), root / CATALOGUE[name].folder, *recording
    bag = cli("convert", *source, "--out", tmp_path / "bag.mcap").output.strip()
    models = ["--set=agent.model=kalman", "--set=agent.vehicle_model=kalman", "--set=agent.max_gap=1"]
    assert cli("replay", bag, "--stages=agent", "--jsonl", tmp_path / "lines", *models).output
    last = json.loads((tmp_path / "lines").read_text().splitlines()[-1])
    assert last["label"] == LABELS[name]
    np.testing.assert_allclose(last["modes"][0]["points"][4], 7 * VELOCITY, atol=0.5)


@pytest.mark.parametrize("name", ["ngsim", "dlr_ut"])
def test_lanes_come_back_from_the_written_map(cli, root, tmp_path, name):
    outputs = "--out", tmp_path / "bag", "--map-out", tmp_path / "map.osm"
    assert "--map" in cli("convert", name.replace("_", "-"), root / name, *outputs).err
    written, lanes = (
        load_lanes(MapSettings(str(tmp_path / "map.osm"))),
        read_set(root, name, "train")[0].lanes,
    )
    np.testing.assert_allclose(written.sampled(5), lanes.sampled(5), atol=1e-3)
    np.testing.assert_allclose(written.widths, lanes.widths, atol=0.2)
    assert all(written.edges[kind].tolist() == pairs.tolist() for kind, pairs in lanes.edges.items())


@pytest.mark.parametrize(
    ("source", "folder", "options", "words"),
    [
        ("madras", "madras", [], "several recordings: name one of Topview_2D, Topview_2F"),
        ("madras", "madras", ["2X"], "no recording '2X'"),
        ("madras", "madras", ["Topview_2F", "--split=train"], "no tracks in the split train"),
        ("munich", "munich", ["--map-out=lanes.osm"], "comes without lanes"),
        ("thor", "munich", [], "has no **/EXP*_RUN_*.csv"),
    ],
)
def test_convert_says_what_to_choose(cli, root, tmp_path, source, folder, options, words):
    assert words in cli("convert", source, root / folder, *options, "--out", tmp_path / "bag").refusal
    assert not list(tmp_path.iterdir())


def constant_velocity_error(scenes, label):
    """3 s ahead from the last second, which is how the figures below were made without our readers."""
    errors = []
    for scene in scenes:
        path = scene.path(np.flatnonzero(scene.labels == label), np.array([-1.0, 0.0, 3.0]))
        errors.append(np.linalg.norm(4 * path[:, 1] - 3 * path[:, 0] - path[:, 2], axis=1))
    return np.nanmean(np.concatenate(errors))


@pytest.mark.parametrize(
    ("name", "recording", "label", "expected"),
    [
        ("munich", None, "cyclist", 2.05),
        ("madras", "Topview_2F", "pedestrian", 0.50),
        ("juelich", "uni-directional", "pedestrian", 0.43),
        ("sind", "Chongqing", "pedestrian", 0.69),
        ("dlr_ut", None, "car", 4.03),
    ],
)
def test_constant_velocity_on_the_real_recordings(data, name, recording, label, expected):
    recordings = CATALOGUE[name].read
    scene = recordings.read(recordings.file(data / name, recording))
    assert constant_velocity_error([scene], label) == pytest.approx(expected, abs=0.04)
    if label == "car":
        assert np.median(scene.lanes.distances(scene.positions[scene.labels == label][::50])) < 0.4
        shares = recordings.shares(None)["reserved"]
        assert np.array(shares) * (scene.steps.max() + 1) * scene.step == pytest.approx([600, 900], abs=0.1)


def test_what_the_real_sets_reserve(data):
    names = {
        name: [scene.name for scene in read_set(data, name, "reserved")] for name in ("thor", "sind", "ngsim")
    }
    assert names == {"thor": ["EXP2_RUN_5", "EXP3_RUN_4"], "sind": ["6_22_NR_1"], "ngsim": []}
    assert len(read_set(data, "sind", "train")[0].lanes) == 37  # 16 of them have the subtype main_road
    assert constant_velocity_error(read_set(data, "hannover", *WHOLE), "pedestrian") == pytest.approx(
        0.69, abs=0.02
    )


def test_a_total_or_a_comment_is_no_group(tmp_path):
    for line in ("Total,9", "# old.xml,2"):
        write(tmp_path / "groups.csv", ["file,group", "A.xml,1", line])
        assert ngsim.read_groups(tmp_path) == {"a.xml": 1}


def test_no_real_ngsim_group_is_in_two_splits(data):
    recordings, groups = CATALOGUE["ngsim"].read, ngsim.read_groups(data / "ngsim")
    files = recordings.files(data / "ngsim")
    pairs = {(groups[path.name.lower()], *recordings.shares(path)) for path in files}
    assert len(pairs) == len(set(groups.values())) and {split for _, split in pairs} == {"train", "val"}
    scene = recordings.read(files[0])
    assert np.median(scene.lanes.distances(scene.positions)) < 0.6


def test_the_older_real_sets_keep_their_classes_sizes_and_lanes(data):
    (drive,) = read_set(data, "kitti", "val")
    assert {"car", "cyclist", "pedestrian"} <= set(drive.labels) and np.isfinite(drive.headings).all()
    assert np.bincount(drive.steps).min() >= 1  # the vehicle itself is always there
    assert {"car", "cyclist"} <= {
        label for scene in read_set(data, "sdd_original", "val") for label in scene.labels
    }
    crossing = read_set(data, "taf_bw", "val")[0]
    assert np.median(crossing.lanes.distances(crossing.positions[crossing.labels == "car"])) < 1.5
