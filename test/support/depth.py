"""Depth as the drivers and transports publish it, and a bag of a child in front of a depth camera."""

import struct
import zlib
from itertools import groupby

import cv2
import numpy as np

from benchmarks.depth_scenes import CAMERA, CHILD, Person, mounting, rendered
from support.bags import write_bag
from support.boxes import stamp, tracks_of
from traj_predictor.io.box_messages import box_tracks_message
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.images import COMPRESSED_IMAGE, IMAGE, image_message
from traj_predictor.io.sensor_messages import camera_info_message

FORMS = (
    *("16UC1", "32FC1", "16UC1 padded big-endian", "16UC1; png compressed", "zstd"),
    *(f"{kind}; compressedDepth{codec}" for kind in ("16UC1", "32FC1") for codec in ("", " png", " rvl")),
)


def rvl(values):
    numbers, last = [], 0
    runs = [list(run) for _, run in groupby(values.ravel().tolist(), bool)]
    runs = [[]] * bool(runs[0][0]) + runs
    for run in runs + [[]] * (len(runs) % 2):
        numbers.append(len(run))
        for value in filter(None, run):
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
    digits = "".join(
        f"{int(digit) + 8 * (place < len(octal) - 1):x}"
        for octal in (f"{number:o}"[::-1] for number in numbers)
        for place, digit in enumerate(octal)
    )
    words = np.frombuffer(bytes.fromhex(digits + "0" * (-len(digits) % 8)), ">u4")
    return struct.pack("<II", *values.shape[::-1]) + words.astype("<u4").tobytes()


def depth_message(metres, form="16UC1", seconds=0):
    fields, (height, width) = {"header": header(stamp(seconds), "camera")}, metres.shape
    values, inverse = np.round(1000 * metres).astype(np.uint16), (100 * 101, 1 - 101 * 100 / 10)
    if ";" not in form and form != "zstd":
        odd = "padded" in form
        rows = np.pad(values, ((0, 0), (0, 3))).astype(">u2") if odd else values
        rows = metres.astype(np.float32) if form == "32FC1" else rows
        shape = {"height": height, "width": width, "step": rows.strides[0], "is_bigendian": odd}
        return Outgoing(IMAGE, fields | shape | {"encoding": form[:5], "data": rows.view(np.uint8).ravel()})
    if form.startswith("32FC1"):
        values = np.where(metres > 0, inverse[0] / np.maximum(metres, 0.2) + inverse[1], 0).astype(np.uint16)
    data = rvl(values) if "rvl" in form else cv2.imencode(".png", values)[1].tobytes()
    if form == "zstd":
        data = (
            struct.pack("<IIBII", height, width, 0, 2 * width, 5) + b"16UC1" + zlib.compress(values.tobytes())
        )
    head = struct.pack("<iff", 0, *inverse) * ("compressedDepth" in form)
    return Outgoing(COMPRESSED_IMAGE, fields | {"format": form, "data": np.frombuffer(head + data, np.uint8)})


def write_child(path, depths, *, colour=True):
    """A child stands at x = 3 m. `depths` has each depth topic's form."""
    metres, boxes = rendered([Person(CHILD, 3, 0.5)], mounting(1, 0), wall=7)
    found = []
    for seconds in (0, 0.1, 0.2):
        messages = {topic: depth_message(metres, form, seconds) for topic, form in depths.items()}
        if colour:
            messages["/image"] = image_message(
                np.zeros((*metres.shape, 3), np.uint8), stamp(seconds), "camera"
            )
        messages["/camera_info"] = camera_info_message(CAMERA, stamp(seconds))
        messages["/boxes"] = box_tracks_message(tracks_of(seconds, boxes))
        found += [
            (topic, stamp(seconds) + order, each) for order, (topic, each) in enumerate(messages.items())
        ]
    return write_bag(path, found)
