"""`extract`: detecting, resuming, importing, and reading the result as context."""

import json
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
import transformers

from support.filmed import CAR_OUTLINE, PICTURE, coco, write_jaad, write_masks
from support.visual import hub_folder
from traj_predictor.core.boxes import overlap
from traj_predictor.datasets import jaad
from traj_predictor.datasets.context.file import read_context
from traj_predictor.datasets.context.tracks import with_context
from traj_predictor.datasets.tables.iaptp import BoxTable
from traj_predictor.features.iaptp.windows import BoxFeatures
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.images import image_message
from traj_predictor.io.video import read_frames
from traj_predictor.training.extract.detector import Detector

DETR = "facebook/detr-resnet-50"


@pytest.fixture(scope="module")
def detr(tmp_path_factory):
    """The default detector in a folder, set to look at small pictures, which is quick."""
    source = hub_folder(DETR, "config.json", "preprocessor_config.json")
    folder = tmp_path_factory.mktemp("detr")
    for name in ("config.json", "model.safetensors"):
        (folder / name).symlink_to(source / name)
    small = {"shortest_edge": 360, "longest_edge": 640}
    transformers.AutoImageProcessor.from_pretrained(source, size=small).save_pretrained(folder)
    return folder


@pytest.fixture(scope="module")
def segmenter(tmp_path_factory):
    """A tiny MaskFormer with random weights, which says that all it sees is a crosswalk."""
    torch.manual_seed(0)
    stages = ["stage1", "stage2", "stage3", "stage4"]
    backbone = transformers.ResNetConfig(
        embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_features=stages
    )
    config = transformers.MaskFormerConfig(
        backbone_config=backbone,
        decoder_config=transformers.DetrConfig(
            decoder_layers=1, num_queries=1, d_model=32, decoder_ffn_dim=8
        ),
        fpn_feature_size=32,
        mask_feature_size=32,
        id2label={0: "Crosswalk - Plain"},
    )
    model = transformers.MaskFormerForInstanceSegmentation(config)
    with torch.no_grad():
        model.class_predictor.bias.copy_(torch.tensor([9.0, 0]))
    folder = tmp_path_factory.mktemp("segmenter")
    model.save_pretrained(folder)
    transformers.MaskFormerImageProcessor(size={"height": 64, "width": 64}).save_pretrained(folder)
    return folder


@pytest.fixture
def imported(cli, tmp_path):
    """Import a COCO file's content, and give the command's result."""

    def run(content, *options):
        (tmp_path / "masks.json").write_text(content if isinstance(content, str) else json.dumps(content))
        return cli("extract", tmp_path / "masks.json", "--out", tmp_path / "context", *options)

    return run


def frames_of(result):
    return read_context(Path(result.output.strip()))[1]


def test_detr_finds_the_labelled_pedestrian_and_the_cars_of_a_real_frame(cli, data, detr, tmp_path):
    options = ["--set", "videos=10", "--every", 45, "--model", detr, "--threshold", 0.8]
    first, last = frames_of(cli("extract", data / "jaad", "--out", tmp_path, *options))
    assert (first.index, last.index, last.picture) == (0, 45, (1920, 1080))
    assert read_context(tmp_path / "video_0010.jsonl")[0]["labelled_by"] == "model"

    labelled = np.array(
        [track.boxes[45] for track in jaad.read_video(data / "jaad", "10").tracks if track.behavioural]
    )
    people = np.array([each.box for each in last.objects if each.label == "pedestrian"])
    assert overlap(labelled, people).max() > 0.5
    cars = np.array([each.box for each in last.objects if each.label == "car"])
    assert len(cars) >= 3
    assert cars[:, 1].max() < 800  # the camera's own bonnet begins below that
    assert min(each.score for each in first.objects + last.objects) >= 0.8


def test_a_killed_run_resumes_with_the_same_result(cli, segmenter, tmp_path, monkeypatch):
    video = write_jaad(tmp_path) / "JAAD_clips/video_0003.mp4"
    command = ["extract", video, "--model", segmenter, "--out"]
    assert len(frames_of(cli(*command, tmp_path / "whole"))) == 4

    looks, look = [], Detector.__call__

    def interrupted_once(detector, pixels):
        looks.append(pixels)
        if len(looks) == 3:
            raise KeyboardInterrupt
        return look(detector, pixels)

    monkeypatch.setattr(Detector, "__call__", interrupted_once)
    out = tmp_path / "resumed"
    assert cli(*command, out).status == 130
    assert [path.name for path in out.iterdir()] == ["video_0003.jsonl.partial"]
    with (out / "video_0003.jsonl.partial").open("a") as stream:
        stream.write('{"frame":2,"sta')
    assert "with another threshold" in cli(*command, out, "--threshold", 0.2).refusal
    assert "resuming after frame 1" in cli(*command, out).err
    assert "already finished" in cli(*command, out).err
    assert len(looks) == 5
    assert [path.read_text() for path in out.iterdir()] == [(tmp_path / "whole/video_0003.jsonl").read_text()]


def test_a_segmenter_gives_outlines_for_a_folder_and_for_a_bags_topic(cli, segmenter, tmp_path):
    pictures = list(islice(read_frames(write_jaad(tmp_path) / "JAAD_clips/video_0003.mp4"), 2))
    (tmp_path / "frames").mkdir()
    with bag_writer(tmp_path / "drive", "sqlite3") as bag:
        for index, pixels in enumerate(pictures):
            cv2.imwrite(str(tmp_path / "frames" / f"{index}.png"), pixels[..., ::-1])
            bag.write("/front", index, image_message(pixels, 100 + index, "camera"))
            bag.write("/rear", index, image_message(pixels[:50], index, "camera", compressed=True))
    options = ["--model", segmenter, "--out", tmp_path / "context"]
    assert "/front, /rear: name one" in cli("extract", tmp_path / "drive", *options).refusal
    from_bag = frames_of(cli("extract", tmp_path / "drive", "--topic", "/front", *options))
    from_folder = frames_of(cli("extract", tmp_path / "frames", *options))

    assert [frame.stamp for frame in from_bag + from_folder] == [100, 101, None, None]
    for ours, theirs in zip(from_bag, from_folder, strict=True):
        (found,), (same,) = ours.objects, theirs.objects
        assert (found.label, found.id, ours.picture) == ("crosswalk", 0, PICTURE)
        assert len(found.outline) >= 3
        np.testing.assert_array_equal(found.outline, same.outline)


def test_pie_videos_keep_their_set_in_their_name(cli, segmenter, tmp_path):
    source, pie = write_jaad(tmp_path), tmp_path / "pie"
    for folder in ("annotations/set03", "PIE_clips/set03"):
        (pie / folder).mkdir(parents=True)
    for name in ("video_0001", "video_0002"):
        (pie / f"annotations/set03/{name}_annt.xml").symlink_to(source / "annotations/video_0003.xml")
    (pie / "PIE_clips/set03/video_0002.mp4").symlink_to(source / "JAAD_clips/video_0003.mp4")
    result = cli("extract", pie, "--model", segmenter, "--out", tmp_path / "context")
    assert result.output.split() == [str(tmp_path / "context/set03/video_0002.jsonl")]
    assert "left out 1 of 2 videos" in result.err


def test_only_detectors_with_safetensors_weights_are_loaded(cli, segmenter, tmp_path):
    command = ["extract", write_jaad(tmp_path), "--out", tmp_path / "context", "--model", tmp_path]
    config = json.loads((segmenter / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"architectures": ["MaskFormerModel"]}))
    assert "give an object detector" in cli(*command).refusal
    (tmp_path / "config.json").write_text(json.dumps(config))
    torch.save({}, tmp_path / "pytorch_model.bin")
    assert "model.safetensors" in cli(*command).refusal
    assert not (tmp_path / "context").exists()


def test_unusable_sources_are_refused(cli, tmp_path):
    root, out = write_jaad(tmp_path), ["--out", tmp_path / "context"]
    assert "does not exist" in cli("extract", tmp_path / "absent", *out).refusal
    assert "is not a video" in cli("extract", root / "annotations/video_0001.xml", *out).refusal
    assert "holds no data set, bag or images" in cli("extract", root / "split_ids", *out).refusal
    assert "no video file for video_0009" in cli("extract", root, "--set", "videos=1,9", *out).refusal
    assert "two sources would both become" in cli("extract", root, root, *out).refusal
    assert "threshold must be 0 to 1" in cli("extract", root, "--threshold", 70, *out).refusal


# Rows 2 to 5 of columns 1 to 3: as a polygon, as run lengths, and as those in COCO's text form.
@pytest.mark.parametrize(
    "segmentation",
    [
        [[1, 2, 4, 2, 4, 6, 1, 6]],
        {"size": [180, 320], "counts": [182, 4, 176, 4, 176, 4, 57054]},
        {"size": [180, 320], "counts": "f54`5000^ag1"},
    ],
)
def test_imported_masks_become_boxes_and_outlines(imported, segmentation):
    (found,) = frames_of(imported(coco([{"segmentation": segmentation}])))[0].objects
    assert found.box.tolist() == [1, 2, 4, 6]
    np.testing.assert_allclose([*found.outline.min(0), *found.outline.max(0)], found.box, atol=0.5)


def test_only_confident_context_objects_are_kept(imported):
    annotations = [
        {"bbox": [300, 10, 50, 20], "score": 0.6},
        {"bbox": [10, 10, 20, 20], "score": 0.4},
        {"bbox": [10, 10, 20, 20], "category_id": 2},
        {"bbox": [400, 10, 20, 20]},
        {"bbox": [0, 140, 320, 40]},  # the camera's own bonnet
        {"bbox": [0, 140, 320, 40], "category_id": 1},
    ]
    content = coco(annotations, range(1, 2), ("Van", "zebra", "dog"))
    result = imported(
        content, "--threshold", 0.5, "--set", "labels.crosswalk=zebra", "--set", "first_number=1"
    )
    assert "left out ['dog']" in result.err
    (frame,) = frames_of(result)
    assert frame.index == 0
    assert [(each.label, each.box.tolist()) for each in frame.objects] == [
        ("car", [300, 10, 320, 30]),
        ("crosswalk", [0, 140, 320, 180]),
    ]


def test_objects_keep_their_id_over_a_short_gap_and_within_their_kind(imported):
    seen = [(0, 0, 10), (0, 1, 10), (1, 1, 12), (1, 2, 11), (5, 0, 14), (15, 0, 14)]  # frame, name, left
    annotations = [
        {"image_id": at, "category_id": name, "bbox": [left, 9, 30, 30]} for at, name, left in seen
    ]
    frames = frames_of(imported(coco(annotations, range(16), ("car", "person", "truck"))))
    assert [each.id for frame in frames for each in frame.objects] == [0, 1, 1, 0, 0, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "cannot read the file"),
        ([], "holds no JSON object"),
        ({"images": []}, "lacks 'categories'"),
        (coco([{}]), "annotation 1 lacks 'bbox'"),
        (coco([{"bbox": [0, 0, -5, 5]}]), "a size is negative"),
        (coco([{"bbox": [0, 0, 5, 5], "score": 90}]), "a score is from 0 to 1"),
        (coco([{"bbox": [0, 0, 5, 5], "image_id": 9}]), "is not listed"),
        (coco([{"segmentation": {"size": [180, 320], "counts": [3, 4]}}]), "do not cover its image"),
        (coco([], [3, 3]), "the same id or number"),
    ],
)
def test_a_bad_import_is_refused(imported, tmp_path, content, cause):
    assert cause in imported(content).refusal
    assert not (tmp_path / "context").exists()


def test_context_joins_the_graph_but_is_no_target_and_doubles_no_label(cli, tmp_path):
    recording = jaad.read_video(write_jaad(tmp_path), "1")
    assert cli("extract", *write_masks(tmp_path / "masks"), "--out", tmp_path).output
    joined = with_context(recording, tmp_path / "video_0001.jsonl")
    _, car = joined.tracks
    assert (car.label, car.is_context, car.frames.tolist()) == ("car", True, list(range(64)))
    assert car.outlines[1].ravel().tolist() == CAR_OUTLINE

    table = BoxTable([joined], BoxFeatures())
    rows = table.target_rows(15)
    assert not table.track[rows].any()
    assert table.windows(rows)[0].context[0, 0, -1].tolist() == [200, 90, 300, 120]


def test_the_benchmark_shows_the_model_the_context(cli, tmp_path):
    command = ["benchmark", "jaad", write_jaad(tmp_path), "--split", "val", "--json"]
    assert cli("extract", *write_masks(tmp_path / "masks"), "--out", tmp_path / "context").output
    alone, joined = cli(*command).json, cli(*command, "--context", tmp_path / "context").json
    assert alone["windows"] == joined["windows"] == 1
    assert alone["mse_15"] != joined["mse_15"]


def test_context_is_interpolated_and_scaled_to_the_labels_picture(imported, tmp_path):
    triangles = [{"image_id": at, "segmentation": [[x, 0, x + 20, 0, x, 10]]} for at, x in ((0, 10), (2, 14))]
    content = coco(triangles, [0, 2])
    for image in content["images"]:
        image |= {"width": PICTURE[0] // 2, "height": PICTURE[1] // 2}
    assert imported(content).output
    _, car = with_context(jaad.read_video(write_jaad(tmp_path), "1"), tmp_path / "context/masks.jsonl").tracks
    assert car.boxes[1].tolist() == [24, 0, 64, 20]
    assert car.outlines[1].tolist() == [[24, 0], [64, 0], [24, 20]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "from a later release"),
        ('"frame":6,', '"frame":0,', "damaged in line 4"),
        ('"frame":63,', '"frame":64,', "video_0001 has 64 frames"),
    ],
)
def test_training_refuses_a_context_file_that_does_not_fit(cli, tmp_path, old, new, cause):
    write_jaad(tmp_path)
    train = ["train", "iaptp-fast", "--data", tmp_path, "--out", tmp_path / "run"]
    train += ["--set", "data.pie=", "--set", "data.context=context"]
    assert "give the --out of `extract`" in cli(*train).refusal
    assert cli("extract", *write_masks(tmp_path / "masks"), "--out", tmp_path / "context").output
    path = tmp_path / "context/video_0001.jsonl"
    path.write_text(path.read_text().replace(old, new))
    assert cause in cli(*train).refusal


def test_a_video_becomes_a_bag_in_which_the_pedestrian_keeps_an_id(cli, data, detr, tmp_path):
    clip, bag, lines = jaad.find_clip(data / "jaad", "45"), tmp_path / "bag", tmp_path / "out.jsonl"
    result = cli("convert", "video", clip, "--out", bag, "--model", detr, "--frames", 3)
    assert result.output and "3/3" in result.err
    assert cli("replay", bag, "--jsonl", lines, "--video", tmp_path / "out.mp4").output
    labelled = [
        track.boxes[0] for track in jaad.read_video(data / "jaad", "45").tracks if not track.frames[0]
    ]
    found = [json.loads(line) for line in lines.read_text().splitlines()]
    people = [line for line in found if line["label"] == "pedestrian"]
    overlaps = overlap(np.array(labelled), np.array([line["box"] for line in people])).max(0)
    ours = [line for line in people if line["id"] == people[overlaps.argmax()]["id"]]
    assert overlaps.max() > 0.4 and [line["model"] for line in ours] == ["kalman", "iaptp", "iaptp"]
    assert np.diff([line["stamp"] for line in ours]) == pytest.approx(3e9 / 29.97, rel=1e-3)
    assert len(list(read_frames(tmp_path / "out.mp4"))) == 3


@pytest.mark.parametrize(
    ("clip", "options", "words"),
    [
        ("absent.mp4", [], "is missing, or is not a video"),
        ("frames", [], "give --rate"),
        ("frames", ["--rate", 10], "has no frame that can be read"),
        ("frames", ["--threshold", 7], "threshold must be 0 to 1"),
    ],
)
def test_a_video_is_refused_before_the_detector_loads(cli, tmp_path, clip, options, words):
    (tmp_path / "frames").mkdir()
    command = "convert", "video", tmp_path / clip, "--out", tmp_path / "bag", "--model", "absent"
    assert words in cli(*command, *options).refusal
    assert not (tmp_path / "bag").exists()
