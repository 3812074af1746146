from dataclasses import replace

import numpy as np

from support.boxes import feed, new_stage, tracks_of, walkers
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.viz.bird_eye import draw_bird_eye
from traj_predictor.viz.colours import colour_of
from traj_predictor.viz.markers import MarkerPainter
from traj_predictor.viz.overlay import draw_overlay

ADD, DELETE = 0, 2


def trajectories(ids, origin=0.0):
    count = len(ids)
    positions = np.c_[np.full(count, 14.0), 5.0 * np.arange(count), np.zeros(count)] + origin
    points = (
        positions[:, None, None, :2] + np.arange(1, 7)[:, None] * np.array([[1, 0], [0, -1], [0, 0]])[:, None]
    )
    return GroundPredictions(
        stamp=5,
        frame="odom",
        step=0.8,
        ids=ids,
        labels=["pedestrian"] * count,
        models=["social-stage"] * count,
        probabilities=np.tile([0.7, 0.3, 0], (count, 1)),
        points=points,
        influence_ids=[[]] * count,
        influence_weights=np.zeros((count, 0)),
        missing_inputs=(),
        positions=positions,
        headings=np.full(count, np.nan),
        extents=np.zeros((count, 3)),
        covariances=np.zeros((count, 3, 6, 3)),
    )


def actions(message):
    return {(marker["ns"], marker["id"]): marker["action"] for marker in message.fields["markers"]}


def has_colour(pixels, x, y, colour):
    return (
        np.abs(pixels[round(y) - 2 : round(y) + 3, round(x) - 2 : round(x) + 3].astype(int) - colour)
        .max(-1)
        .min()
        < 60
    )


def test_a_survivor_keeps_its_markers_and_the_others_are_deleted():
    painter = MarkerPainter(lifetime=4)
    before, after = (actions(painter.paint(trajectories(ids))) for ids in (["a", "b", "c"], ["b"]))
    assert after == {key: ADD if key[0] == "b" else DELETE for key in before}
    assert actions(painter.clear()) == {("b", number): DELETE for number in range(3)}
    assert painter.clear() is None


def test_modes_fade_and_their_points_stay_small_far_from_the_origin():
    _, likeliest, second = MarkerPainter(4).paint(trajectories(["a"], origin=8e4)).fields["markers"]
    assert 1 == likeliest["color"]["a"] > second["color"]["a"]
    assert (likeliest["pose"]["position"]["x"], likeliest["points"][-1]) == (80014, {"x": 6, "y": 0})


def test_from_above_ahead_is_up_and_left_is_left():
    pixels = draw_bird_eye(trajectories(["1", "2"]), np.eye(4), 400)  # 10 px per metre
    assert has_colour(pixels, 200, 200 - 55, colour_of("1"))
    assert has_colour(pixels, 200 - 50, 200, colour_of("2"))


def test_the_overlay_shows_the_future_box_and_the_influence_on_a_picture_of_another_size():
    predictions = feed(new_stage(), [tracks_of(time, walkers(time, 2)) for time in np.arange(20) / 30])
    picture = np.zeros((540, 960, 3), np.uint8)
    left, _, right, bottom = predictions.best[0, -1] / 2
    assert has_colour(draw_overlay(picture, predictions), (left + right) / 2, bottom, colour_of("0"))
    edges = [["1", "", ""], ["", "", ""]]
    drawn = (
        draw_overlay(
            picture, replace(predictions, influence_ids=edges, influence_weights=np.full((2, 3), weight))
        )
        for weight in (0, 1)
    )
    assert not np.array_equal(*drawn)
    assert not picture.any()
