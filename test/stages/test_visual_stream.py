"""Crops and union masks, and that the stage and training see the same embeddings."""

from dataclasses import replace

import numpy as np
import pytest

from support.filmed import PICTURE, write_jaad
from support.visual import visual_bundle
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.datasets.box_sets import read_split
from traj_predictor.datasets.scenes.recording import BoxTrack
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.datasets.tables.iaptp_embeddings import EmbeddingCache, embed_rows
from traj_predictor.features.iaptp.patches import (
    BACKBONE_GRAPH,
    MAX_PATCHES,
    Scene,
    crop,
    embed_scene,
    union_mask,
)
from traj_predictor.features.iaptp.windows import BoxFeatures, nearest_context
from traj_predictor.io.video import read_frames
from traj_predictor.runtime.bundle import MAIN_GRAPH, open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.stages.box.visual import VisualStream
from traj_predictor.stages.stage import Moment

FEATURES = BoxFeatures(patch_size=64, context_size=1)
BLACK = np.zeros((100, 200, 3), np.uint8)
NO_OUTLINE = np.zeros((0, 2))


class CountingModel(Model):
    patches = 0

    def run(self, inputs, graph=MAIN_GRAPH):
        self.patches += len(inputs["patches"])
        return super().run(inputs, graph)

    def backbone(self, inputs):
        return self.run(inputs, BACKBONE_GRAPH)


@pytest.fixture(scope="module")
def model():
    return CountingModel(open_bundle(visual_bundle()), RuntimeSettings())


@pytest.fixture
def recording(tmp_path):
    """The walker, a parked car with an outline, and a cyclist who is nearer from frame 7 on."""
    filmed = read_split("jaad", write_jaad(tmp_path), "val")[0]
    outline = np.array([[200.0, 120], [250, 90], [300, 120]])
    car = BoxTrack(
        "car", "car", np.arange(61), np.tile([200.0, 90, 300, 120], (61, 1)), outlines=[outline] * 61
    )
    cyclist = BoxTrack("bike", "cyclist", np.arange(7, 61), np.tile([90.0, 70, 120, 120], (54, 1)))
    return replace(filmed, tracks=[car, cyclist, *filmed.tracks])


def drawing(mask):
    return ["".join(".#"[value // 255] for value in row) for row in mask[..., 0]]


def show(stream, seconds, decode):
    """One person alone, at some time."""
    time = round(seconds * 1e9)
    tracks = BoxTracks(time, "camera", ["1"], ["pedestrian"], np.ones(1), np.array([[10.0, 10, 50, 90]]))
    image = decode and Image(time, "camera", (200, 100), decode)
    return stream.embeddings(Moment(tracks, ["1"], time), image, (200, 100), np.array([0]), np.array([[-1]]))


@pytest.mark.parametrize("scale", [1, 4])
def test_a_crop_shows_the_box_whatever_the_image_size(scale):
    pixels = BLACK.copy()
    pixels[20:50, 30:40], pixels[50:80, 30:40] = (255, 0, 0), (0, 0, 255)
    scene = Scene(pixels, (200 * scale, 100 * scale), scale * np.array([[30.0, 20, 40, 80]]))
    assert crop(scene, 0, 2).tolist() == [[[255, 0, 0]] * 2, [[0, 0, 255]] * 2]


@pytest.mark.parametrize("outline", [None, NO_OUTLINE, np.full((3, 2), np.nan)])
def test_a_union_mask_without_an_outline_is_both_boxes(outline):
    boxes = np.array([[100.0, 0, 120, 30], [110, 20, 150, 50]])
    scene = Scene(BLACK, (200, 100), boxes, None if outline is None else [outline] * 2)
    assert drawing(union_mask(scene, 0, 1, 6)) == ["###...", "###...", "######", "######", ".#####", ".#####"]


def test_a_union_mask_has_the_pedestrians_box_and_the_objects_outline():
    boxes = np.array([[0.0, 0, 10, 20], [20, 20, 50, 50]])
    outlines = [np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[50.0, 20], [50, 50], [20, 50]])]
    mask = union_mask(Scene(BLACK, (200, 100), boxes, outlines), 0, 1, 6)
    assert drawing(mask) == ["##....", "##....", "##...#", "....##", "...###", "..####"]


def test_a_crowd_is_encoded_in_parts_and_a_box_outside_the_picture_is_zero(model):
    scene = Scene(BLACK, (200, 100), np.array([[-50.0, 0, -10, 50], [10, 10, 30, 60]]))
    pairs = np.tile([1, 0], (MAX_PATCHES + 1, 1))
    appearance, masks = embed_scene(model.backbone, 64, scene, np.arange(2), pairs)
    assert appearance.any(1).tolist() == [False, True]
    np.testing.assert_allclose(masks, np.tile(masks[0], (len(pairs), 1)), atol=1e-5)
    assert not np.allclose(masks[0], appearance[1])


def test_the_stage_sees_what_training_sees_and_both_encode_each_patch_once(model, recording):
    table = BoxTable([recording], FEATURES)
    rows = table.target_rows(1)
    model.patches = 0
    table.embeddings = embed_rows(table, rows, model.backbone)
    windows, _ = table.windows(rows)
    assert model.patches == 2 * len(rows)

    stream = VisualStream(model, FEATURES)
    for frame, present, pixels in zip(
        range(len(rows)), recording.by_frame(), read_frames(recording.clip), strict=False
    ):
        ids, labels = [track.id for track, _ in present], [track.label for track, _ in present]
        boxes = np.array([track.boxes[at] for track, at in present])
        masks = [track.outlines[at] if track.outlines else NO_OUTLINE for track, at in present]
        time, targets = round(frame / 30 * 1e9), np.array([len(ids) - 1])
        moment = Moment(
            BoxTracks(time, "camera", ids, labels, np.ones(len(ids)), boxes, masks=masks), ids, time
        )
        context = nearest_context(boxes, FEATURES.classes_of(labels), targets, 1)
        for _ in range(2):
            image = Image(time, "camera", PICTURE, pixels.copy)
            appearance, union_masks = stream.embeddings(moment, image, PICTURE, targets, context)
        np.testing.assert_allclose(appearance[0], windows.appearance[frame], atol=1e-3, rtol=1e-3)
        np.testing.assert_allclose(union_masks[0], windows.union_masks[frame], atol=1e-3, rtol=1e-3)
    assert model.patches == 4 * len(rows)
    # The graphs are 10, 5 and 0 frames old.
    assert windows.appearance[[4, 5, 10]].any(-1).tolist() == [[0, 0, 1], [0, 1, 1], [1, 1, 1]]
    assert windows.union_masks[[6, 7, 12], :, 0].any(-1).tolist() == [[0, 1, 1], [0, 0, 1], [0, 1, 1]]


def test_a_slow_camera_gives_the_nearest_frames_and_a_gap_gives_none(model):
    stream = VisualStream(model, FEATURES)
    seen = [show(stream, step / 10, (BLACK + 50 * step).copy)[0][0] for step in range(5)]
    assert not np.allclose(seen[1][-1], seen[2][-1])
    np.testing.assert_array_equal(seen[4][:2], [seen[1][-1], seen[2][-1]])  # 0.33 and 0.17 s earlier
    assert show(stream, 1.0, BLACK.copy)[0][0].any(-1).tolist() == [False, False, True]


def test_a_missing_or_broken_image_leaves_only_its_own_frame_empty(model):
    def broken():
        raise MessageError("cut short")

    stream = VisualStream(model, FEATURES)
    show(stream, 0, BLACK.copy)
    with pytest.raises(MessageError):
        show(stream, 1 / 6, broken)
    appearance, union_masks = show(stream, 1 / 6, None)
    assert appearance[0].any(-1).tolist() == [False, True, False]
    assert union_masks.shape == (1, 3, 1, 512)
    assert not union_masks.any()
    stream.clear()
    assert not show(stream, 1 / 6, None)[0].any()


def test_the_cache_is_used_until_anything_changes(model, recording, tmp_path):
    def encode(recording, backbone_hash="first"):
        table, model.patches = BoxTable([recording], FEATURES), 0
        cache = EmbeddingCache(tmp_path / "cache", backbone_hash)
        return embed_rows(table, table.target_rows(1)[:2], model.backbone, cache).values, model.patches

    (first, encoded), (second, again) = encode(recording), encode(recording)
    assert (encoded, again) == (4, 0)
    np.testing.assert_array_equal(first, second)
    next((tmp_path / "cache").iterdir()).write_bytes(b"\x93NUMPY")
    assert encode(recording)[1] == 4
    assert encode(recording, "second")[1] == 4
    car, *others = recording.tracks
    assert encode(replace(recording, tracks=[replace(car, outlines=None), *others]))[1] == 4


def test_a_video_that_ends_before_its_labels_is_refused(model, recording):
    table = BoxTable([replace(recording, clip=recording.clip.with_name("video_0003.mp4"))], FEATURES)
    with pytest.raises(InputError, match=r"video_0003.mp4 ends before frame 15"):
        embed_rows(table, table.target_rows(1)[-1:], model.backbone)
