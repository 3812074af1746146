"""`train` on bags: what it reads from them, what it gives, and what it leaves when it is stopped."""

import json
import os
import resource
import shutil
import signal
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import safetensors.torch
import torch

from support.ground import agent_stage, crowd, ground_tracks, stamp
from support.maps import write_map
from support.walks import write_circlers, write_tracks
from traj_predictor.cli.main import main
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.datasets.tables._social_stage_users import RoadUserTable
from traj_predictor.datasets.tables.social_stage import GroundTable
from traj_predictor.evaluation.bag_tracks import read_scene
from traj_predictor.features.iaptp.tensors import box_tensors
from traj_predictor.features.social_stage.tensors import ground_tensors
from traj_predictor.features.social_stage.windows import CLASSES
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import transform_message
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.runtime.bundle import SHIPPED, WEIGHTS, open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent.networks import AgentNetwork
from traj_predictor.stages.box.forecast import BoxForecaster
from traj_predictor.training.bags.config import is_replay_setting, reading_settings, task_for
from traj_predictor.training.bags.data import ground_scenes
from traj_predictor.training.bags.settings import Bags
from traj_predictor.training.checkpoint import CHECKPOINT, Checkpoint
from traj_predictor.training.config import load_task, shipped_configs
from traj_predictor.training.iaptp.bag_data import BagBoxData, box_samples
from traj_predictor.training.iaptp.bag_windows import read_boxes
from traj_predictor.training.social_stage.task import walker_scenes
from traj_predictor.training.trainer import start_from_bundle

SHORT = ["--set", "training.epochs=1", "--set", "training.steps=25"]


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    write_circlers(folder / "monday")
    write_circlers(folder / "friday", seed=1, seconds=7)
    write_circlers(folder / "brief", seconds=6)
    write_circlers(folder / "glimpse", seconds=2)
    write_circlers(folder / "strangers", seconds=16, label="walker")
    write_circlers(folder / "adrift", seconds=1, frame="base_link")
    write_drive(synthetic_drive(8), folder / "drive")
    return folder


def tuning(bags, run):
    split = ["--bags", bags / "monday", "--validation-bags", bags / "friday"]
    return ["train", "social-stage", *split, "--out", run, *SHORT]


@pytest.fixture(scope="module")
def tuned(bags, tmp_path_factory):
    """A finished run with its bundle."""
    run = tmp_path_factory.mktemp("runs") / "circles"
    assert main([*map(str, tuning(bags, run))]) == main(["export", str(run)]) == 0
    return run


def test_the_tuned_bundle_is_better_in_replay_on_a_bag_that_it_never_saw(cli, tuned, tmp_path):
    bag, errors = write_circlers(tmp_path / "sunday", seed=2, seconds=7), {}
    truth = read_scene(bag, Settings(), {}, None)[0]
    for model in ("social-stage", tuned / "bundle"):
        options = ["--stages", "agent", "--set", f"agent.model={model}", "--jsonl", tmp_path / "out.jsonl"]
        assert cli("replay", bag, *options).output
        lines = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()][
            6 * 30 : 6 * 31
        ]
        ends = [line["modes"][0]["points"][14] for line in lines]  # 3 s after the 3rd second
        errors[lines[0]["model"]] = np.linalg.norm(ends - truth.positions[truth.steps == 60], axis=1).mean()
    assert errors["social-stage-tuned"] < 0.7 * errors["social-stage"]


def test_the_bundle_names_the_bags_and_the_starts_data_but_no_folder(cli, bags, tuned, tmp_path):
    options = ["--set", "labels.pedestrian=walker,person", "--set", "bags.licence=CC0", *SHORT]
    log = cli("train", tuned / "bundle", "--bags", bags / "strangers", "--out", tmp_path, *options).err
    assert "epoch 0: validation loss" in log and "kept epoch 1" in log
    bundle = open_bundle(cli("export", tmp_path).output.strip())
    first = open_bundle("social-stage").data_licence
    assert bundle.data_licence == f"{first}, bag monday: their owner's terms, bag strangers: CC0"
    card = (bundle.folder / "README.md").read_text()
    assert all(
        words in card for words in ("strangers", "monday", "KITTI", "`circles/bundle`", "at the start")
    )
    assert str(bags.parent) not in card + (bundle.folder / "bundle.json").read_text()


def test_a_run_that_only_gets_worse_gives_back_its_start(cli, bags, tmp_path):
    options = ["--set", "training.learning_rate=0.01", "--set", "training.weight_decay=150"]
    options += ["--set", "training.epochs=3", "--set", "training.steps=2"]
    assert (
        "no epoch beat the starting bundle"
        in cli("train", "iaptp", "--bags", bags / "drive", "--out", tmp_path, *options).err
    )
    kept = Checkpoint.load(tmp_path / CHECKPOINT)
    start = safetensors.torch.load_file(open_bundle("iaptp").folder / WEIGHTS)
    assert all(torch.equal(kept.best_weights[name], tensor) for name, tensor in start.items())
    assert kept.figures["validation_loss"] == kept.start["validation_loss"] < min(kept.validation_losses)
    first, second, _ = (epoch["validation_mse"] for epoch in kept.history)
    assert first == kept.start["validation_mse"] != second  # at first only the modes and their spread learn


def test_a_lower_loss_does_not_excuse_a_worse_guarded_term():
    start, *epochs = ({"validation_loss": 9 - at, "validation_mse": mse} for at, mse in enumerate([5, 5, 6]))
    best = [
        Checkpoint({"training": {"guard": guard}}, epochs, start=start).best_epoch for guard in ([], ["mse"])
    ]
    assert best == [1, 0]


@pytest.mark.parametrize("topics", [{}, {"odom": ""}])
def test_box_training_has_the_stages_answers_and_a_truth_that_it_turns_into_the_later_boxes(
    bags, monkeypatch, topics
):
    samples = read_boxes(bags / "drive", Settings(), topics, None)[0].samples
    assert samples.windows.steady.all() == (not topics)
    samples = samples.take((samples.tracks == 0) & (samples.seconds < 2.5))
    indices = np.rint(30 * samples.seconds).astype(int).tolist()
    answers, forecast = [], BoxForecaster.forecast

    def with_the_truth(*arguments):
        result, learned = forecast(*arguments)
        answers.append(result.paths[0, 0].copy())
        if len(answers) - 1 in indices:
            result.paths[0, 0] = samples.future[indices.index(len(answers) - 1)]
        return result, learned

    monkeypatch.setattr(BoxForecaster, "forecast", with_the_truth)
    with BagReader(bags / "drive") as bag:
        events = Replay(bag, Settings(adapt=False), ["box"], topics).events()
        frames = list(islice((event for _, event in events if isinstance(event, BoxPredictions)), 121))
    boxes = np.array([frame.boxes[0] for frame in frames])
    assert len(indices) == 25
    for at in indices:
        np.testing.assert_allclose(frames[at].best[0], boxes[at + 1 : at + 46], atol=0.02)

    task = task_for("iaptp", {"bags.training": "drive"})
    network, features = task.network(), task.config.features
    start_from_bundle(network, "iaptp")
    outputs = network.run(next(BagBoxData(features, None, samples, samples).validation_batches()))
    scale = box_tensors(samples.windows, features)[1]
    np.testing.assert_allclose(scale.in_pixels(outputs["best"]), np.array(answers)[indices], atol=0.05)
    spread = outputs["spread"][np.arange(25), outputs["logits"].argmax(1), -1] * scale.unit[:, None]
    zoom = np.diff(boxes[np.add(indices, 45), 1::2]) / np.diff(samples.future[:, -1, 1::2])
    np.testing.assert_allclose(spread * zoom, [frames[at].spread[0, 0, -1] for at in indices], rtol=0.03)


@pytest.mark.parametrize("bundle", ["social-stage", "benchmarks/sdd"])
def test_ground_training_has_the_windows_that_the_stage_has(tmp_path, monkeypatch, bundle):
    rng, walk = np.random.default_rng(0), crowd(0, 5)
    frames = [
        ground_tracks(step / 10, walk(step / 10) + rng.normal(0, 0.05, (5, 2)), deviation=0.2)
        for step in range(41)
    ]
    shown, predict = [], AgentNetwork.predict
    monkeypatch.setattr(AgentNetwork, "predict", lambda self, each: shown.append(each) or predict(self, each))
    model = Model(open_bundle(SHIPPED / bundle), Settings())
    stage, features = agent_stage(model), AgentNetwork(model).features
    for tracks in frames:
        stage.ingest(tracks)
    stage.predict()
    scene = read_scene(write_tracks(tmp_path / "bag", frames), Settings(), {}, None)[0]
    if features.graph == "road_users":
        users = RoadUserTable([scene], features)
        windows = users.windows(np.setdiff1d(users.rows(1, 0), users.rows(1, 1))[3::4])
        expected = ground_tensors(shown[0], features)[0]
        for name, values in ground_tensors(windows, features)[0].items():
            np.testing.assert_allclose(values, expected[name], atol=1e-3)
    else:
        table = GroundTable(walker_scenes(scene)[:1], features)
        windows = table.windows(table.by_moment(table.rows(1, 0))[-1])
    for name in ("history", "lengths", "covariances", "other_lengths"):
        np.testing.assert_allclose(getattr(windows, name), getattr(shown[0], name), atol=1e-5)


def test_leaps_loops_and_long_gaps_end_a_track_and_short_gaps_end_no_window(tmp_path):
    times = [*np.arange(20) / 10, *np.arange(25, 40) / 10, *np.arange(60, 70) / 10, *np.arange(10) / 10]
    frames = [ground_tracks(time, [(time + 50 * (time > 2.95), 0)]) for time in times]
    scene = read_scene(write_tracks(tmp_path / "bag", frames), Settings(), {}, None)[0]
    assert np.bincount(scene.ids).tolist() == [30, 10, 10, 10]
    assert len(set(scene.steps)) == 60  # the second loop is no neighbour of the first
    assert scene.steps[~scene.seen].tolist() == [20, 21, 22, 23, 24]
    np.testing.assert_allclose(scene.positions[:30, 0], np.arange(30) / 10, atol=1e-5)


def test_with_a_map_tracks_are_in_its_frame_and_end_where_the_vehicle_relocalises(tmp_path):
    with bag_writer(tmp_path / "bag", "sqlite3") as bag:
        for step in range(20):
            odometry = Transform(
                stamp(step / 10), "map", "odom", (100 + 3 * (step >= 12), 0, 0), (0, 0, 1, 0)
            )
            tracks = ground_tracks(step / 10, [(step, 2)], frame="odom", label="car", velocity=(10, 0))
            bag.write("/tf", stamp(step / 10), transform_message(odometry))
            bag.write("/objects", stamp(step / 10) + 1, ground_tracks_message(tracks))
    lanes = load_lanes(MapSettings(str(write_map(tmp_path))))
    scene = read_scene(tmp_path / "bag", Settings(), {}, lanes)[0]
    assert scene.lanes is lanes and np.bincount(scene.ids).tolist() == [12, 8]
    np.testing.assert_allclose([scene.positions[5], scene.velocities[5]], [(95, -2), (-10, 0)], atol=1e-4)


def test_held_out_data_shares_no_moment_with_training(bags):
    (early,), (late,) = ground_scenes(Bags((str(bags / "monday"),)), CLASSES, 4.8)
    assert early.steps.max() < late.steps.min()
    assert (late.after >= 48).sum() == pytest.approx(0.2 * 6 * 112, rel=0.1)
    config = task_for("iaptp", {"bags.training": [str(bags / "drive")]}).config
    training, validation = box_samples(config, config.features)
    assert training.seconds.max() + 1.5 < validation.seconds.min() - 1


def test_a_run_keeps_the_settings_that_bear_on_its_tracks():
    changes = {"frames.fixed": "yard,odom", "camera.position": "1,0,1.5", "box.ego_motion": False}
    kept = reading_settings(load_settings(None, {**changes, "box.model": "/somewhere/else"}))
    assert Bags(settings=tuple(kept)).replay_settings() == load_settings(None, changes)
    assert not any(
        is_replay_setting(key) for name in shipped_configs() for key in vars(load_task(name).config)
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("social-stage --bags brief --validation-bags friday", "too little training data: 48 windows of 6"),
        ("social-stage --bags glimpse", "lasts more than the 4.8 s"),
        ("social-stage --bags strangers", "only 6 of walker"),
        ("social-stage --bags adrift", "Publish odometry and TF"),
        ("social-stage --bags monday --validation-bags ./monday/", "is given twice"),
        ("social-stage --bags monday absent", "there is no bag at"),
        ("social-stage --bags monday --out monday/run", "would overwrite the input"),
        ("social-stage --validation-bags monday", "add --bags"),
        ("social-stage --bags monday --set frames.fixd=map", "did you mean frames.fixed"),
        ("iaptp --bags monday", "no topic with tracked boxes"),
        ("iaptp --bags drive --set features.context_size=3", "leave those settings"),
        ("iaptpp --bags drive", "to fine-tune, a bundle's folder or one of"),
    ],
)
def test_refusals(cli, bags, monkeypatch, arguments, words):
    monkeypatch.chdir(bags)
    assert words in cli("train", *arguments.split()).refusal
    assert not (bags / "runs").exists()


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "full disk"])
def test_a_stopped_command_leaves_the_older_files_whole(cli, bags, tuned, tmp_path, monkeypatch, stop):
    run = tmp_path / "run"
    shutil.copytree(tuned, run)
    replace(Checkpoint.load(run / CHECKPOINT), finished=False).save(run / CHECKPOINT)

    def files():
        return {path: path.is_file() and path.read_bytes() for path in run.rglob("*")}

    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        if stop == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        else:  # as the draft is written, and not yet in its place
            monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.Signals[stop]))
        results = [cli(*tuning(bags, run)), cli("export", run)]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    for result in results:
        assert (
            "make room" in result.refusal
            if stop == "full disk"
            else result.status == 128 + signal.Signals[stop]
        )
    assert "is unfinished" in results[1].err
    assert files() == before
