"""A generated data set in JAAD's layout, with videos, and masks for it in COCO's."""

import json

import cv2
import numpy as np

from traj_predictor.io.video import video_writer

PICTURE = (320, 180)
FRAMES = {"video_0001": 64, "video_0002": 61, "video_0003": 4}
CAR_OUTLINE = [200, 120, 230, 90, 280, 90, 300, 120]


def walker(frame):
    return [20 + 1.5 * frame, 60, 40 + 1.5 * frame, 120]


def write_jaad(root):
    """`root/jaad`, with one walker in each of a train, a val and a very short test video."""
    jaad = root / "jaad"
    for folder in ("annotations", "split_ids/default"):
        (jaad / folder).mkdir(parents=True)
    size = "<original_size><width>{}</width><height>{}</height></original_size>".format(*PICTURE)
    for split, (name, count) in zip(("train", "val", "test"), FRAMES.items(), strict=True):
        (jaad / "split_ids" / "default" / f"{split}.txt").write_text(name)
        boxes = "".join(
            '<box frame="{}" xtl="{}" ytl="{}" xbr="{}" ybr="{}"/>'.format(frame, *walker(frame))
            for frame in range(count)
        )
        (jaad / "annotations" / f"{name}.xml").write_text(
            f"<annotations><meta><task><size>{count}</size>{size}</task></meta>"
            f'<track label="ped">{boxes}</track></annotations>'
        )
        with video_writer(jaad / "JAAD_clips" / f"{name}.mp4", 30) as write:
            for frame in range(count):
                pixels = np.full((*PICTURE[::-1], 3), 120, np.uint8)
                left, top, right, bottom = map(int, walker(frame))
                write(
                    cv2.circle(
                        pixels, ((left + right) // 2, top + frame % (bottom - top)), 9, (250, 30, 30), -1
                    )
                )
    return jaad


def coco(annotations, frames=range(1), names=("car", "person", "dog")):
    """A COCO file's content. An annotation is of the first frame and the first name unless it says so."""
    return {
        "images": [
            {"id": frame, "file_name": f"clip7/{frame:05}.png", "width": PICTURE[0], "height": PICTURE[1]}
            for frame in frames
        ],
        "categories": [{"id": index, "name": name} for index, name in enumerate(names)],
        "annotations": [{"image_id": frames[0], "category_id": 0, **each} for each in annotations],
    }


def write_masks(root):
    """A COCO file per video, with the walker and a parked car in every third frame."""
    root.mkdir()
    for name, count in FRAMES.items():
        frames = range(0, count, 3)
        cars = [{"image_id": frame, "segmentation": [CAR_OUTLINE]} for frame in frames]
        people = [
            {"image_id": frame, "category_id": 1, "bbox": [*walker(frame)[:2], 21, 58]} for frame in frames
        ]
        (root / f"{name}.json").write_text(json.dumps(coco(cars + people, frames)))
    return sorted(root.iterdir())
