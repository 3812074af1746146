from pathlib import Path

import pytest

from traj_predictor.core.errors import InputError
from traj_predictor.pipeline.settings import load_settings

ROOT = Path(__file__).parents[2]


def from_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "params.yaml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "params.yaml")


def test_the_shipped_file_holds_the_defaults_and_a_rate_for_heatmaps():
    assert load_settings(ROOT / "config" / "onboard.yaml") == load_settings(overrides={"heatmap.rate": 10})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "camera: {width: 640}",
        "camera.width: '640'\r\n",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    robot: r2\n    camera:\n      width: 640.0",
        "/front/box_predictor: {ros__parameters: {camera.width: 640}}\n"
        "/**: {ros__parameters: {camera.width: 9}}",
        "front: {box_predictor: {ros__parameters: {camera.width: 640}}}\nmap: {ros__parameters: {a: 3}}",
    ],
)
def test_every_way_to_write_a_file(tmp_path, text, encoding):
    assert from_text(tmp_path, text, encoding).camera.width == 640


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("camera: {widht: 3}", "did you mean camera.width"),
        ("camera: {width: 0}", "1 to 65535 px"),
        ("camera: {width: wide}", "a whole number"),
        ("camera: {position: [1, 2]}", "3 values"),
        ("box: {max_gap: .nan}", "a number"),
        ("sync: exact", "stamp, approximate"),
        ("planner: {ros__parameters: {speed: 3}}", "no section"),
        ("- a list", "mapping"),
        ("a: [", "not valid YAML"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        from_text(tmp_path, text)


def test_a_users_label_wins_over_the_default_one():
    labels = load_settings(overrides={"labels.pedestrian": "1, Walker"}).labels
    assert [labels.label_of(name) for name in ("1", "WALKER", "Pedestrian", "0")] == ["pedestrian"] * 3 + [
        "0"
    ]
