from dataclasses import replace

import numpy as np
import pytest

from support.boxes import feed, new_stage, tracks_of, walkers
from support.maps import write_map
from support.spots import spots
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.viz.bird_eye import draw_bird_eye
from traj_predictor.viz.colours import colour_of
from traj_predictor.viz.heat_cloud import heat_cloud_message
from traj_predictor.viz.markers import MarkerPainter
from traj_predictor.viz.overlay import draw_overlay
from traj_predictor.viz.scenery import Scenery, Surroundings

ADD, DELETE = 0, 2
AT_THE_ORIGIN = Surroundings(np.eye(4), np.zeros((0, 2, 2, 3)))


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
    before, after = (painter.paint(trajectories(ids)) for ids in (["a", "b", "c"], ["b"]))
    of_b = {
        (each["ns"], each["id"]) for each in before.fields["markers"] if each["pose"]["position"]["y"] == 5
    }
    assert len(of_b) == 3
    assert actions(after) == {key: ADD if key in of_b else DELETE for key in actions(before)}
    assert actions(painter.clear()) == dict.fromkeys(of_b, DELETE)
    assert painter.clear() is None


def test_modes_fade_and_their_points_stay_small_far_from_the_origin():
    _, likeliest, second = MarkerPainter(4).paint(trajectories(["a"], origin=8e4)).fields["markers"]
    assert 1 == likeliest["color"]["a"] > second["color"]["a"]
    assert (likeliest["pose"]["position"]["x"], likeliest["points"][-1]) == (80014, {"x": 6, "y": 0})


def test_from_above_ahead_is_up_and_left_is_left():
    pixels = draw_bird_eye(trajectories(["1", "2"]), 400, AT_THE_ORIGIN)  # 10 px per metre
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


def hottest(pixels, background):
    """The column and row of the middle of what was drawn."""
    change = np.abs(pixels.astype(int) - background).sum(-1) ** 4.0
    return [np.average(places, weights=change) for places in np.indices(change.shape)[::-1]]


@pytest.mark.parametrize("yaw", [0, 1, -2.5])
def test_heat_lies_where_its_map_does_from_above_and_in_the_cloud(yaw):
    heat, nobody = spots([(20, 6)], yaw), trajectories([])
    drawn, plain = (draw_bird_eye(nobody, 400, AT_THE_ORIGIN, each)[:380] for each in (heat, None))
    assert hottest(drawn, plain) == pytest.approx([200 - 60, 200 - 60], abs=2)
    points = heat_cloud_message(0, "odom", heat).fields["data"].view("<f4").reshape(-1, 4)
    assert points[:, :2].mean(0) == pytest.approx([20, 6], abs=0.1)


def test_late_maps_that_are_too_wide_to_show_leave_no_gaps_in_the_cloud():
    heat = spots([(20, 6)])
    heat.maps.resolutions[:] = [1, 2, 12]
    points = heat_cloud_message(0, "odom", heat).fields["data"].view("<f4").reshape(-1, 4)
    for axis in (0, 1):
        assert np.diff(np.unique(points[:, axis])) == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{"camera.position": [0, 0, 2]}, {"heatmap.homography": [0, 0, -2000, 2, 0, -1920, 0, -1, 540]}],
)
def test_heat_lies_on_the_ground_in_the_overlay_and_never_in_the_sky(settings):
    scenery = Scenery(load_settings(overrides=settings), None)
    scenery.add(Camera("camera", (1920, 1080), Lens((1000, 1000), (960, 540))))
    boxes = feed(new_stage(), [tracks_of(0, walkers(0, 0))])
    scenery.add(Odometry(boxes.stamp, "odom", "base_link", (0, 0, 0), (0, 0, 0, 1)))
    picture = np.zeros((540, 960, 3), np.uint8)
    drawn = draw_overlay(picture, boxes, spots([(10, 2), (-10, 0)]), scenery)
    assert hottest(drawn, draw_overlay(picture, boxes)) == pytest.approx([760 / 2, 740 / 2], abs=3)
    assert not drawn[:270].any()


def test_lanes_are_brought_to_the_predictions_and_sent_again_before_they_expire(tmp_path):
    scenery = Scenery(Settings(), load_lanes(MapSettings(str(write_map(tmp_path)))))
    painter, predictions = MarkerPainter(4, scenery), trajectories(["a"])
    assert ("lanes", 0) not in actions(painter.paint(predictions))
    scenery.add(Transform(0, "odom", "map", (10, 0, 0), quaternion(0, 0, np.pi / 2), static=True))
    around = scenery.around(predictions)
    assert around.borders[0, :, 0] == pytest.approx(np.array([(10 - 1.75, 0, 0), (10 + 1.75, 0, 0)]))
    stamps = [round(seconds * 1e9) for seconds in (1, 1.5, 2.1)]
    sent = [actions(painter.paint(replace(predictions, stamp=stamp))).get(("lanes", 0)) for stamp in stamps]
    assert sent == [ADD, None, ADD]
    assert not np.array_equal(draw_bird_eye(predictions, 200, around), draw_bird_eye(predictions, 200))
