"""The shipped Social-STAGE bundles, held to their figures on the real data."""

import shutil

import pytest

from traj_predictor.cli.benchmarks.kitti import describe
from traj_predictor.runtime.bundle import SHIPPED


def pair(figures, prefix=""):
    return figures[f"{prefix}ade"], figures[f"{prefix}fde"]


def test_ethucy(cli, data):
    result = cli("benchmark", "ethucy", data / "ethucy", "--json").json
    scenes = result["scenes"].values()
    assert [scene["windows"] for scene in scenes] == [181, 1053, 24334, 2253, 5833]
    assert (result["windows"], result["modes"]) == (33654, 20)
    assert not any(scene["seen_in_training"] for scene in scenes)
    assert pair(result["constant_velocity"]) == pytest.approx((0.520, 1.141), abs=0.001)
    assert result["min_ade"] <= 0.22 and result["min_fde"] <= 0.38
    fan = result["fan"]
    assert (fan["modes"], fan["tuned_on"]) == (20, "other data")
    assert result["min_ade"] < fan["min_ade"] < 0.25 and result["min_fde"] < fan["min_fde"] < 0.43
    assert result["ade"] <= 0.515 and result["fde"] <= 1.12
    assert result["likeliest"]["stated"] == pytest.approx(result["likeliest"]["nearest"], abs=0.05)


def test_a_model_that_saw_the_scene_is_called_out(cli, data):
    result = cli("benchmark", "ethucy", data / "ethucy", "--scenes", "eth", "--model", "social-stage")
    assert "181" in result.output and "trained on eth too" in result.err


def test_folds_with_different_numbers_of_modes_say_so(cli, data, tmp_path):
    shutil.copytree(SHIPPED / "social-stage", tmp_path / "eth")
    shutil.copytree(SHIPPED / "benchmarks/ethucy/hotel", tmp_path / "hotel")
    result = cli("benchmark", "ethucy", data / "ethucy", "--scenes", "eth", "hotel", "--model", tmp_path)
    assert "with 6 to 20 mode(s)" in result.output and "Fan: 6 to 20 fixed" in result.output


def test_sdd(cli, data):
    result = cli("benchmark", "sdd", data / "sdd", "--json").json
    assert (result["windows"], result["modes"], result["units"]) == (2829, 20, "px")
    assert pair(result["constant_velocity"]) == pytest.approx((19.74, 40.05), abs=0.01)
    assert result["min_ade"] <= 8 and result["min_fde"] <= 13
    assert result["ade"] <= 0.9 * 19.74 and result["fde"] <= 0.9 * 40.05
    assert result["min_ade"] < result["fan"]["min_ade"] < 8.5 and result["ade"] < result["fan"]["ade"] < 18


def test_kitti(cli, data):
    result = cli("benchmark", "kitti", data / "kitti", "--stage", "agent", "--json").json
    assert list(result["sequences"]) == ["0013", "0016"]
    tracks = result["tracks"]
    for key in ("ade", "fde"):
        assert tracks[key] <= tracks["constant_velocity"][key]
        assert tracks[f"min_{key}"] <= 0.7 * tracks["constant_velocity"][key]
    assert all(each["camera"]["median_error"] <= 0.12 for each in result["sequences"].values())
    assert tracks["fan"]["modes"] == 6 and tracks["fan"]["min_fde"] < 0.7 * tracks["constant_velocity"]["fde"]
    parts = tracks["breakdown"]
    assert parts["near"]["windows"] + parts["far"]["windows"] == tracks["windows"]
    assert parts["constant_velocity"]["ade"] == tracks["constant_velocity"]["ade"]
    assert parts["ade"] == pytest.approx(tracks["ade"]) and "| pedestrian, near " in describe(result)
    assert "| together " in describe(result) and describe(result).startswith("kitti pedestrians and cyclists")


def test_kitti_scores_vehicles_with_frm_and_needs_no_other_sequence(cli, data, tmp_path):
    for part in ("label_02", "calib", "oxts"):
        (tmp_path / "training" / part).mkdir(parents=True)
        shutil.copyfile(*(root / "training" / part / "0012.txt" for root in (data / "kitti", tmp_path)))
    result = cli("benchmark", "kitti", tmp_path, "--model", "frm", "--sequences", "12", "--json").json
    assert result["stage"] == "agent" and result["classes"]["car"]["tracks"]["windows"] > 0
    assert describe(result).startswith("kitti vehicles, frm") and "the scored windows" in describe(result)
