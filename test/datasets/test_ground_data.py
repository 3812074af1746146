"""The top-down readers, their windows, and the scores of paths."""

import numpy as np
import pytest

from support.ground import write_track_file
from traj_predictor.core.errors import InputError
from traj_predictor.datasets import sdd
from traj_predictor.datasets.scenes.people import GroundScene, read_track_file
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.evaluation.metrics import ellipse_levels
from traj_predictor.features.social_stage.windows import GroundFeatures


@pytest.fixture
def drone(tmp_path):
    """SDD with one video in each split, at 4 cm a pixel."""
    videos = {"gates_0": "train", "hyang_6": "train", "quad_0": "test"}
    scales = ["File Dataset Nr Version Feet Inch Meters X Y Dist Average Diff Ratio"]
    for video, split in videos.items():
        write_track_file(tmp_path / "trajnet" / split / f"{video}.txt", frames_per_step=12)
        scales += [
            f"{video}.jpg Name 0 {version} 1 0 1 1 1 1 1 0 {ratio}"
            for version, ratio in (("A", 0.04), ("B", 0.5))
        ]
        folder = tmp_path / "original" / "annotations" / video.replace("_", "/video")
        folder.mkdir(parents=True)
        (folder / "annotations.txt").write_text(
            '0 90 40 110 60 0 0 0 0 "Biker"\n'
            '0 91 40 111 60 1 0 0 1 "Biker"\n0 99 40 119 60 12 1 0 1 "Biker"\n'
            '1 0 0 50 50 24 0 0 0 "Pedestrian"\n2 0 0 9 9 0 0 0 0 "Car"\n'
        )
    (tmp_path / "trajnet" / "H_SDD.txt").write_text("\n".join(scales).replace(" ", "\t"))
    return tmp_path


def test_sdd_keeps_its_splits_apart(drone):
    for split, video in {"train": "gates_0", "val": "hyang_6", "test": "quad_0"}.items():
        assert [(scene.name, scene.pixel) for scene in sdd.read_split(drone, split)] == [(video, 0.04)]
    assert [scene.name for scene in sdd.read_original(drone, "val")] == ["hyang_6"]


def test_original_annotations_give_the_people_in_view_at_each_step(drone):
    (scene,) = sdd.read_original(drone, "train")
    assert (scene.name, scene.steps.tolist(), scene.cyclists.tolist()) == ("gates_0", [0, 2], [True, False])
    np.testing.assert_allclose(scene.positions, [[4, 2], [1, 1]])


def test_a_video_without_a_scale_is_refused(cli, drone):
    write_track_file(drone / "trajnet" / "test" / "little_9.txt", frames_per_step=12)
    assert "no row of version A for little_9" in cli("benchmark", "sdd", drone, "--model", "kalman").refusal


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("10 1 2", "line 2: expected at least 4 columns"),
        ("10 1 2 3 4", "line 2: expected the 4 columns"),
        ("10 1 nan 3", "line 2: column 3 must be a number"),
        ("10 1 1e20 3", "line 2: no number may exceed"),
        ("10 1 1e300 3", "line 2: column 3 is too large"),
        ("15 1 2 3", "line 2: frames must be a multiple of 10"),
        ("10 1.5 2 3", "line 2: an id must be a whole number"),
        ("0 1 5 5", "line 2: this id is already in this frame"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    (tmp_path / "walk.txt").write_text(f"0 1 2 3\n{line}\n")
    with pytest.raises(InputError, match=cause):
        read_track_file(tmp_path / "walk.txt", 10)


def test_a_file_from_a_spreadsheet_reads_alike(tmp_path):
    (tmp_path / "walk.txt").write_text("frame;id;x;y\r\n780;1;8,5;-3,25\r\n\r\n790;1;9;3\r\n", "utf-16")
    scene = read_track_file(tmp_path / "walk.txt", 10)
    assert (scene.steps.tolist(), scene.positions.tolist()) == ([0, 1], [[8.5, -3.25], [9, 3]])


def test_the_benchmark_refuses_what_it_cannot_score(cli, tmp_path):
    def refusal(*options):
        return cli("benchmark", "ethucy", tmp_path, "--model", "kalman", *options).refusal

    assert "give the folder that holds eth, hotel" in refusal()
    assert "there is no 'zara'" in refusal("--scenes", "zara")
    write_track_file(tmp_path / "eth" / "test" / "walk.txt", people=1)
    assert "nothing to score in walk" in refusal()


def test_windows_stop_at_gaps_and_neighbours_are_of_the_same_scene_and_step():
    steps = np.r_[0:20, 21:40, 5:9]
    ids = np.r_[[1] * 39, [2] * 4]
    scene = GroundScene("walk", steps, ids, np.c_[steps, ids].astype(float), ids < 0)
    table = GroundTable([scene, scene], GroundFeatures(neighbours=2))
    rows = table.rows()
    windows, (future, lengths) = table.windows(rows), table.future(rows)
    assert table.scenes[rows].tolist() == [0, 1] and lengths.tolist() == [12, 12]
    assert [*windows.history[0, :, 0], *future[0, :, 0]] == list(range(20))
    assert windows.other_lengths.tolist() == [[3, 0], [3, 0]]
    assert windows.others[0, 0, :, 0].tolist() == [5, 5, 5, 5, 5, 5, 6, 7]


def test_regions_of_a_slanted_gaussian_hold_their_share():
    truth = np.random.default_rng(0).multivariate_normal([0, 0], [[4, 1.8], [1.8, 1]], 2000)
    levels = ellipse_levels(
        np.zeros((2000, 1, 2)), np.tile([4, 1.8, 1], (2000, 1, 1)), np.ones((2000, 1)), truth
    )
    np.testing.assert_allclose([np.mean(levels <= share) for share in (0.5, 0.9)], [0.5, 0.9], atol=0.025)
