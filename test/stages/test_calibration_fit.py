"""A calibration against its image, and boxes in the pixels of a detector's input."""

from dataclasses import replace

import numpy as np
import pytest

from support.boxes import feed, mounting, new_stage, person_box, tracks_of
from support.messages import read
from traj_predictor.core.camera import Camera, Image, Lens
from traj_predictor.core.errors import InputError
from traj_predictor.core.poses import Transform
from traj_predictor.evaluation.scoring.kalman_baseline import Aids
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.sensor_messages import camera_info_message
from traj_predictor.pipeline.settings import load_settings

LENS = Lens((900.0, 900.0), (640.0, 360.0))
CAMERA = Camera("camera", (1280, 720), LENS)
LINK = Transform(0, "base_link", "camera", (0, 0, 1.2), (-0.5, 0.5, -0.5, 0.5), True)
# How an image of 1280 x 720 becomes 640 x 640: the factors along x and y, and what is then added.
FITS = {
    "letterbox": (0.5, 0.5, 0, 140),
    "top_left": (0.5, 0.5, 0, 0),
    "stretch": (0.5, 640 / 720, 0, 0),
    "crop": (640 / 720, 640 / 720, 320 - 640 * 640 / 720, 0),
}


def k(fx=900, fy=None, cx=640, cy=360):
    return np.array([fx, 0, cx, 0, fy or fx, cy, 0, 0, 1], float)


def p(*values, **named):
    return np.pad(k(*values, **named).reshape(3, 3), ((0, 0), (0, 1))).ravel()


def camera(settings=None, **changes):
    message = camera_info_message(CAMERA, 0)
    return read("camera_info", Outgoing(message.type, message.fields | changes), settings)


def image(width, height, frame="camera"):
    return Image(0, frame, (width, height), None)


def crossing(x=1.0, y=1.0, right=0, down=0, height=1.72, left=2.0):
    """A person who ends at (8, left - 1.9), in pixels that are scaled and shifted."""
    boxes = [person_box((8, left - frame / 10), mounting(1.2), LENS, height) for frame in range(20)]
    return [
        tracks_of(frame / 10, [box * (x, y, x, y) + (right, down) * 2]) for frame, box in enumerate(boxes)
    ]


def placed(values, settings=None):
    """Where the person ends, and the faults."""
    stage = new_stage(settings, model=None)
    feed(stage, [LINK, *values])
    return stage.lift().positions[0, :2], stage.health


@pytest.fixture(scope="module")
def truth():
    position, health = placed([CAMERA, image(1280, 720), *crossing()])
    assert position == pytest.approx((8, 0.1), abs=0.5)
    assert not health.counts
    return pytest.approx(position, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "usable", "words"),
    [
        ({"width": 640, "height": 360}, False, "about 1280 x 720, set camera.calibrated_size"),
        ({"width": 1920, "height": 1080}, True, "about 1280 x 720, set camera.calibrated_size"),
        ({"width": 1024, "height": 576}, True, "far from the middle"),
        ({"width": 720, "height": 1280}, True, "far from the middle"),
        ({"width": 640, "height": 360, "binning_x": 2, "binning_y": 2}, False, "lies outside"),
        ({"k": k(3.6)}, False, "focal lengths of 3.6"),
        ({"k": k(0.7, 1.25, 0.5, 0.5)}, False, "give them in pixels"),
        ({"k": k(900, -900)}, False, "900 and -900"),
        ({"k": k(900, 90)}, False, "900 and 90"),
        ({"k": k(900_000)}, False, "900000"),
        ({"k": k(cx=0, cy=0)}, False, "row by row"),
        ({"k": k().reshape(3, 3).T.ravel()}, False, "row by row"),
        ({"p": p(450)}, True, "camera.rectified"),
        ({"k": np.zeros(9), "r": np.array([0.94, 0, 0.34, 0, 1, 0, -0.34, 0, 0.94])}, True, "by 20°"),
    ],
)
def test_a_calibration_that_cannot_belong_to_its_size_is_named(changes, usable, words):
    stage = new_stage(model=None)
    assert len(feed(stage, [camera(**changes), tracks_of(0, [(100, 100, 130, 170)])])) == 1
    assert words in stage.health.advice["calibration"]
    assert (stage.lift() is not None) == usable


@pytest.mark.parametrize(
    "changes",
    [
        {"k": k(cx=700, cy=390), "p": p(cx=700, cy=390)},
        {"height": 420},  # cut off below the road
        {"width": 640, "height": 640, "k": k(450, 800, 320, 320), "p": np.zeros(12)},
        {"p": p(450, cx=320, cy=180)},  # only K was scaled, and K is used
        {"p": p(450), "d": np.array([-0.3, 0.1, 0, 0, 0])},
        {"k": k(300), "p": p(120), "distortion_model": "equidistant", "d": np.array([0.1, 0, 0, 0])},
        {"binning_x": 4, "binning_y": 2},
        {"roi": {"x_offset": 800, "y_offset": 400, "width": 400, "height": 300}},
        {"width": 400, "height": 300, "roi": {"x_offset": 100, "y_offset": 40, "width": 400, "height": 300}},
    ],
)
def test_an_unusual_calibration_that_is_possible_is_quiet(changes):
    found = camera(**changes)
    assert (found.fault, found.lens is None) == ("", False)


def test_the_calibrated_size_mends_or_accepts_a_calibration():
    mended = camera({"camera.calibrated_size": [1280, 720]}, width=640, height=360)
    assert mended == Camera("camera", (640, 360), Lens((450, 450), (320, 180), distortion=(0,) * 5))
    assert not camera({"camera.calibrated_size": [1280, 720]}, k=k(cx=300), p=p(cx=300)).fault


@pytest.mark.parametrize("scale", [0.5, 1.5])
def test_a_calibration_is_scaled_to_the_images(truth, scale):
    seen = image(round(1280 * scale), round(720 * scale))
    position, health = placed([CAMERA, seen, *crossing(scale, scale)])
    assert position == truth
    assert set(health.counts) == {"calibration_size"}


def test_a_small_preview_or_another_cameras_image_changes_nothing(truth):
    for other in (image(320, 180), image(848, 480, "depth")):
        position, health = placed([CAMERA, other, *crossing()])
        assert (position, health.counts) == (truth, {})


def test_an_image_of_another_shape_is_named_and_the_settings_mend_it(truth):
    values = [CAMERA, image(960, 720), *crossing(right=-160)]
    assert "cropped or padded" in placed(values)[1].advice["calibration_size"]
    position, health = placed(values, {"camera.detector_size": [960, 720], "camera.detector_fit": "crop"})
    assert (position, health.counts) == (truth, {})


def test_one_image_is_asked_for_to_check_a_calibration():
    stage = new_stage(model=None)
    for value, wanted in (
        (CAMERA, True),
        (image(1280, 720), False),
        (replace(CAMERA, size=(1200, 700)), True),
    ):
        stage.ingest(value)
        assert stage.needs_image_size == wanted


@pytest.mark.parametrize(("apart", "faults"), [(0.0, set()), (0.05, {"calibration"})])
def test_the_calibration_of_another_camera_is_named(apart, faults):
    link = Transform(0, "camera", "depth", (apart, 0, 0), (0, 0, 0, 1), True)
    assert set(placed([link, replace(CAMERA, frame="depth"), *crossing()])[1].counts) == faults


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("stated", [None, (640, 640)])
def test_the_detectors_size_takes_boxes_to_the_image(truth, fit, stated):
    frames = [replace(each, picture=stated) for each in crossing(*FITS[fit])]
    settings = {"camera.detector_size": [640, 640], "camera.detector_fit": fit}
    position, health = placed([CAMERA, image(640, 640), *frames], settings)
    assert (position, health.counts) == (truth, {})


def test_boxes_between_0_and_1_are_mended_as_advised(truth):
    values = [CAMERA, *crossing(1 / 1280, 1 / 720)]
    assert "camera.detector_size to [1, 1]" in placed(values)[1].advice["picture_size"]
    position, health = placed(values, {"camera.detector_size": [1, 1], "camera.detector_fit": "stretch"})
    assert (position, health.counts) == (truth, {})


def test_outlines_follow_their_boxes_and_the_baseline_does_not_move_them_again():
    settings = {"camera.detector_size": [640, 640]}
    stage, aids = new_stage(settings, model=None), Aids(load_settings(overrides=settings))
    given = tracks_of(0, [(100, 200, 120, 260)], masks=[np.array([[100.0, 200]])])
    predictions = feed(stage, [CAMERA, given])
    assert stage.moment.tracks.masks[0].tolist() == [[200, 120]]
    assert (
        predictions.boxes.tolist() == aids.filtered(predictions, 0).boxes.tolist() == [[200, 120, 240, 240]]
    )


@pytest.mark.parametrize("fit", ["letterbox", "top_left"])
def test_people_who_stand_only_in_a_letterbox_give_it_away(fit):
    advice = placed([CAMERA, *crossing(*FITS[fit])])[1].advice["detector_size"]
    assert "camera.detector_size" in advice
    assert f"[640, 640] and {fit}" in advice


def test_boxes_that_are_cut_off_inside_the_image_give_it_away():
    leaving = [
        tracks_of(frame / 10, [(560 + 4 * frame, 300, min(610 + 4 * frame, 640), 420)]) for frame in range(20)
    ]
    stage = new_stage(model=None)
    feed(stage, leaving)
    assert "cut off at x = 640" in stage.health.advice["detector_size"]


@pytest.mark.parametrize("height", [0.9, 1.15, 1.72, 2.0])
def test_people_of_any_height_in_the_images_left_half_are_no_letterbox(height):
    assert placed([CAMERA, *crossing(height=height, left=4)])[1].counts == {}


def test_half_a_size_is_refused():
    with pytest.raises(InputError, match=r"camera\.detector_size takes a width and a height"):
        new_stage({"camera.detector_size": [640, 0]}, model=None)
