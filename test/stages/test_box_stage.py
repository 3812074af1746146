from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from support.boxes import feed, new_stage, shipped_model, stamp, tracks_of, walkers
from traj_predictor.core.camera import Camera, Image
from traj_predictor.datasets.scenes.drive import Drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.stages.box.forecast import features_of, network_forecast

ONE_SECOND = np.arange(31) / 30


def crossing(times=ONE_SECOND, **options):
    return [tracks_of(time, walkers(time, **options)) for time in times]


def test_predictions_lead_people_who_walk():
    predictions = feed(new_stage(), crossing())
    moved = np.abs(walkers(2.5) - walkers(1)).mean()
    assert np.abs(predictions.best[:, -1] - walkers(2.5)).mean() < 0.35 * moved
    assert predictions.models == ["iaptp"] * 5
    assert predictions.stamp == stamp(1)
    assert predictions.missing_inputs == ("camera_info", "odom")


def test_modes_are_ranked_and_distinct_and_their_spread_grows():
    predictions = feed(new_stage(), crossing())
    assert np.allclose(predictions.probabilities.sum(1), 1)
    assert (np.diff(predictions.probabilities) <= 0).all()
    assert (np.diff(predictions.spread, axis=2) > 0).all()
    ends = predictions.points[:, :, -1]
    assert (np.abs(ends[:, 1:] - ends[:, :1]).max(-1) > 5).all()


def test_every_track_is_predicted_from_its_first_frame():
    stage, labels = new_stage(), ["pedestrian", "car", "dog"]
    first = feed(stage, [tracks_of(0, walkers(0, 3), labels=labels)])
    assert first.models == ["kalman"] * 3
    assert np.allclose(first.best, walkers(0, 3)[:, None], atol=1e-3)
    second = feed(stage, [tracks_of(0.1, walkers(0.1, 3), labels=labels)])
    assert second.models == ["iaptp", "kalman", "kalman"]
    assert second.probabilities[1].tolist() == [1, 0, 0, 0]


def test_a_frame_without_tracks_gets_an_empty_answer():
    assert feed(new_stage(), [*crossing(), tracks_of(1.1, [])]).points.shape[0] == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_boxes_does_not_matter(seed):
    rng, frames = np.random.default_rng(seed), crossing(count=10, seed=seed)
    plain, shuffled = (
        feed(new_stage(), frames),
        feed(new_stage(), [each.take(rng.permutation(10)) for each in frames]),
    )
    order = [shuffled.ids.index(track) for track in plain.ids]
    assert np.allclose(shuffled.points[order], plain.points, atol=0.01)


@pytest.mark.parametrize("scale", [0.5, 2])
def test_predictions_scale_with_the_picture(scale):
    picture = (round(1920 * scale), round(1080 * scale))
    scaled = [replace(each, boxes=each.boxes * scale, picture=picture) for each in crossing()]
    assert np.allclose(
        feed(new_stage(), scaled).points / scale, feed(new_stage(), crossing()).points, atol=0.01
    )


@pytest.mark.parametrize(
    "times", [np.arange(11) / 10, np.arange(16) / 15, np.arange(61) / 60, [0, 0.1, 0.7, 0.8, 1]]
)
def test_the_rate_and_short_gaps_do_not_matter(times):
    assert np.allclose(feed(new_stage(), crossing(times)).best, feed(new_stage(), crossing()).best, atol=0.05)


def test_the_stage_builds_the_tensors_that_training_does():
    recording, model = synthetic_drive(1.5).recording, shipped_model()
    predictions = feed(new_stage(), [value for values in Drive(recording).frames() for value in values])
    table = BoxTable([synthetic_drive(4).recording], features_of(model.bundle))
    table.boxes[table.frame < 45] = np.concatenate([track.boxes for track in recording.tracks])
    rows = np.flatnonzero(table.frame == 44)[:6]
    trained = network_forecast(model.run, table.windows(rows, 30)[0], table.features)
    assert np.allclose(predictions.best[:6], trained.paths[:, 0], atol=0.05)


@pytest.mark.parametrize(
    ("box", "fault"),
    [
        ([np.nan, 0, 10, 10], "box_not_finite"),
        ([0, 0, np.inf, 10], "box_not_finite"),
        ([1e30, 0, 2e30, 10], "box_not_finite"),
        ([900, 600, 900, 700], "box_without_size"),
    ],
)
def test_a_bad_box_is_dropped_and_counted_and_changes_nothing_else(box, fault):
    stage = new_stage()
    spoiled = feed(stage, [tracks_of(time, [*walkers(time), box]) for time in ONE_SECOND])
    assert np.array_equal(spoiled.points, feed(new_stage(), crossing()).points)
    assert stage.health.counts == {fault: 31}


def test_a_second_pass_of_a_bag_equals_the_first():
    stage, values = new_stage(), [value for values in synthetic_drive(2).frames() for value in values]
    first = feed(stage, values)
    assert np.array_equal(feed(stage, values[1:]).points, first.points)  # /tf_static comes only once
    assert stage.health.counts == {"time_jump": 1}


def test_late_and_repeated_frames_are_dropped():
    stage, frames = new_stage(), crossing()
    assert np.array_equal(feed(stage, [*frames, frames[-1], frames[-5]]).best, feed(new_stage(), frames).best)
    assert stage.health.counts == {"late_tracks": 2}


def test_without_association_blank_ids_have_no_history():
    stage = new_stage({"associate": False})
    predictions = feed(stage, [replace(each, ids=[""] * 5) for each in crossing()])
    assert np.allclose(predictions.best, walkers(1)[:, None], atol=1e-3)
    assert "/yolo/tracking" in stage.health.advice["blank_id"]


def test_a_repeated_id_keeps_its_best_box():
    stage, boxes = new_stage(), walkers(0, 2)
    predictions = feed(stage, [replace(tracks_of(0, boxes, ["a", "a"]), scores=np.array([0.9, 0.2]))])
    assert np.array_equal(predictions.boxes, boxes[:1])
    assert stage.health.counts == {"repeated_id": 1}


@pytest.mark.parametrize(("time", "shift"), [(2.5, 0), (1.03, 700)])
def test_a_long_gap_or_a_leap_starts_afresh(time, shift):
    last = tracks_of(time, walkers(time, 1) + np.array([shift, 0, shift, 0]))
    assert feed(new_stage(), [*crossing(count=1), last]).models == ["kalman"]


def test_zero_stamps_are_replaced_by_arrival_times():
    stage = new_stage()
    for each in crossing([-1 / 30, *ONE_SECOND]):
        stage.ingest(replace(each, stamp=0), received=each.stamp)
    assert stage.predict().stamp == 0
    assert np.array_equal(stage.predict().best, feed(new_stage(), crossing()).best)
    assert "zero_stamp" in stage.health.counts


def test_the_filter_answers_where_the_model_is_not_finite():
    def run(inputs):
        outputs = shipped_model().run(inputs)
        outputs["modes"][0, 1, 3] = np.nan
        return outputs

    stage = new_stage(model=lambda: SimpleNamespace(bundle=shipped_model().bundle, run=run))
    predictions = feed(stage, crossing())
    assert predictions.models == ["kalman", *["iaptp"] * 4]
    assert np.isfinite(predictions.points).all()
    assert stage.health.counts == {"model_output": 1}


def test_past_the_models_limit_the_farthest_get_the_filter():
    predictions = feed(new_stage(), crossing([0, 0.1], count=300))
    heights, filtered = np.diff(predictions.boxes[:, 1::2])[:, 0], np.array(predictions.models) == "kalman"
    assert filtered.sum() == 300 - 256
    assert heights[filtered].max() <= heights[~filtered].min()


def test_the_pictures_size_comes_from_the_best_source():
    def never():
        raise AssertionError("an image was decoded for nothing")

    stage = new_stage({"camera.width": 1500})
    assert feed(stage, crossing([0])).picture == (1500, 1080)
    assert feed(stage, [Image(0, "camera", (1600, 900), never), *crossing([0.1])]).picture == (1600, 900)
    assert stage.needs_image_size
    assert feed(stage, [Camera("camera", (1700, 950), None), *crossing([0.2])]).picture == (1700, 950)
    assert not stage.needs_image_size


def test_influences_are_other_tracks_of_known_classes():
    labels = ["pedestrian", "pedestrian", "car", "traffic_light", "dog"]
    predictions = feed(new_stage(), [replace(each, labels=labels) for each in crossing()])
    named = set(predictions.influence_ids[0]) - {""}
    assert named
    assert named <= {"1", "2", "3"}
    assert (np.diff(predictions.influence_weights) <= 0).all()
    assert predictions.influence_ids[2] == ["", "", ""]
