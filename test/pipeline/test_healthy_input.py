"""Real sequences raise none of the faults of the plausibility checks."""

from dataclasses import replace

import pytest

from support.messages import read
from traj_predictor.core.health import Health
from traj_predictor.core.labels import LabelTable
from traj_predictor.datasets import jaad, kitti, mot, taf_bw
from traj_predictor.io.fields import class_fields
from traj_predictor.io.sensor_messages import camera_info_message
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, box_stage

FRAMES = 150
COCO = {"pedestrian": "0", "cyclist": "1", "car": "2", "truck": "7"}


def boxes(drive, *, measured=False):
    """With COCO's numbers for classes, so that the boxes' shapes are checked too."""
    if drive.camera:
        drive = replace(drive, camera=read("camera_info", camera_info_message(drive.camera, 0)))
    for frame, (*values, tracks) in enumerate(drive.frames()):
        classes = class_fields([COCO.get(label, label) for label in tracks.labels], LabelTable())
        yield [*values, replace(tracks, **classes, measured=drive.objects[frame] if measured else None)]


SEQUENCES = {
    "kitti": lambda data: boxes(kitti.read_drive(data / "kitti", "17"), measured=True),
    "kitti objects": lambda data: kitti.read_drive(data / "kitti", "0").frames(objects=True),
    "kitti tracker": lambda data: boxes(
        kitti.read_drive(data / "kitti", "13", data / "kitti/tracker_output/ciwt/0013.txt")
    ),
    "mot tracker": lambda data: boxes(mot.read_drive(data / "mot/KITTI-17/tracker/sort.txt")),
    "pets": lambda data: boxes(mot.read_drive(data / "clips/pets09")),
    "jaad": lambda data: boxes(jaad.read_drive(data / "jaad", "45", rate=30)),
    "taf-bw": lambda data: ([each] for each in taf_bw.read_frames(taf_bw.track_files(data / "taf_bw")[0])),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_a_real_sequence_is_quiet(data, caplog, name):
    health = Health()
    stages = box_stage(None, Settings(), health), agent_stage(None, Settings(), health)
    frames = [values for values, _ in zip(SEQUENCES[name](data), range(FRAMES), strict=False)]
    taken = sum(stage.ingest(value) for values in frames for value in values for stage in stages)
    assert taken == len(frames) > 50
    assert (health.counts, caplog.text) == ({}, "")
    assert not {"ids", "tracks_jump"} & set(health.notes)
