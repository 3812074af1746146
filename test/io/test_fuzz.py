"""Damaged input is read or refused, and nothing else. TRAJ_PREDICTOR_FUZZ_ROUNDS=2000 looks harder."""

import json
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks.soak_results import is_finite
from benchmarks.soak_scene import STATIC
from support.bags import SCENE, contents, records, write_bag
from support.boxes import feed, shipped_model
from support.fuzz import mutations
from support.maps import osm_text
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import Tracks
from traj_predictor.datasets import argoverse, argoverse2, jaad, kitti, mot, pie, taf_bw
from traj_predictor.datasets.context.coco import read_coco
from traj_predictor.datasets.context.file import read_context
from traj_predictor.io.bags.writer import build
from traj_predictor.io.box_messages import TRACKED_BOXES, VISION_BOXES, YOLO_BOXES
from traj_predictor.io.definitions import typestore
from traj_predictor.io.images import image_message
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.pipeline.inputs import read_bytes
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import agent_stage, box_stage, heatmap_stage, open_model
from traj_predictor.runtime.bundle import SHIPPED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BOX = '<box frame="{}" xtl="1" ytl="2" xbr="30" ybr="60"><attribute name="id">0_1b</attribute></box>'
CVAT = (
    "<annotations><meta><task><size>3</size><original_size><width>640</width><height>480</height>"
    f'</original_size></task></meta><track label="pedestrian">{BOX.format(0)}{BOX.format(1)}</track>'
    "</annotations>"
)
RIGID = "1 0 0 0.5 0 1 0 0 0 0 1 0"
COCO = {
    "images": [{"id": 1, "file_name": "3.jpg", "width": 4, "height": 3}],
    "categories": [{"id": 2, "name": "car"}],
    "annotations": [
        {"image_id": 1, "category_id": 2, **shape}
        for shape in (
            {"bbox": [0, 0, 2, 2], "score": 0.5},
            {"segmentation": [[0, 0, 2, 0, 2, 2]]},
            {"segmentation": {"size": [3, 4], "counts": [3, 6, 3]}},
            {"segmentation": {"size": [3, 4], "counts": "363"}},
        )
    ],
}
CONTEXT = (
    '{"format_version": 1, "origin": {}}\n{"frame": 0, "stamp": null, "picture": [9, 9], "objects": '
    '[{"label": "car", "score": 0.5, "box": [1, 1, 5, 5], "outline": [[1, 1], [5, 5]], "id": 0}]}\n'
)


def lanes(point):
    return [
        {
            "id": n,
            "lane_type": "VEHICLE",
            "successors": [1] * (1 - n),
            "centerline": [point(x, 2) for x in xs],
        }
        for n, xs in enumerate([(0, 5, 9), (9, 20)])
    ]


FILES = {
    "mot/gt/gt.txt": "1,7,10.5,20,30,40,1,1,0.5\n2,7,11.5,20,30,40,1,1,0.5\n",
    "mot/seqinfo.ini": "[Sequence]\nframeRate=30\nseqLength=2\nimWidth=640\nimHeight=480\nimDir=img1\n",
    "kitti/calib/0000.txt": "P2: 721 0 600 44 0 721 170 0 0 0 1 0\nR_rect 1 0 0 0 1 0 0 0 1\n"
    f"Tr_velo_cam {RIGID}\nTr_imu_velo {RIGID}\n",
    "kitti/oxts/0000.txt": "49.0 8.4 112 0 0 1.2\n49.00001 8.4 112 0 0 1.2\n",
    "kitti/label_02/0000.txt": "1 4 Car 0 0 -1 100 150 200 250 1.5 1.6 4 1 1.7 12 0.1\n",
    "jaad/annotations/video_0001.xml": CVAT,
    "pie/annotations/a_annt.xml": CVAT,
    "pie/annotations_vehicle/a_obd.xml": '<v><frame id="0" OBD_speed="9" yaw="1"/>'
    '<frame id="2" OBD_speed="9" yaw="1.1"/></v>',
    "coco/a.json": json.dumps(COCO),
    "context/a.jsonl": CONTEXT,
    "settings/a.yaml": (Path(__file__).parents[2] / "config" / "onboard.yaml").read_text(),
    "map/a.osm": osm_text(),
    "taf/a.csv": "track_id,timestamp_ms,agent_type,x,y,vx,vy,psi_rad,length,width\n"
    "1,100,Car,1,2,3,0,0.1,4,2\n",
    "argoverse1/a.json": json.dumps({"lanes": lanes(lambda x, y: [x, y])}),
    "argoverse2/a.json": json.dumps({"lane_segments": dict(enumerate(lanes(lambda x, y: {"x": x, "y": y})))}),
}
READERS = {
    "mot": lambda folder: played(mot.read_drive(folder)),
    "kitti": lambda folder: played(kitti.read_drive(folder, "0")),
    "jaad": lambda folder: played(jaad.read_drive(folder, "1")),
    "pie": lambda folder: pie.read_video(folder, "a"),
    "coco": lambda folder: read_coco(folder / "a.json"),
    "context": lambda folder: read_context(folder / "a.jsonl"),
    "settings": lambda folder: load_settings(folder / "a.yaml") and None,
    "map": lambda folder: load_lanes(MapSettings(str(folder))).centrelines,
    "taf": lambda folder: taf_bw.read_frames(folder / "a.csv"),
    "argoverse1": lambda folder: argoverse._read_lanes(folder / "a.json"),
    "argoverse2": lambda folder: argoverse2._read_lanes(folder / "a.json"),
}


def played(drive):
    """The drive, if it can be played."""
    next(drive.frames())
    assert drive.stamp(drive.recording.frame_count) < 2**31 * 10**9
    return drive


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def fuzz(data, use, refusal, *, binary=False):
    """`use` must take the data, and give finite numbers or its refusal for each mutation."""
    use(data)
    failures = {}
    for changed in mutations(data, binary=binary):
        try:
            with suppress(refusal):
                assert is_finite(use(changed)), "a number is not finite"
        except Exception as error:
            same = next((at for at, (a, b) in enumerate(zip(data, changed, strict=False)) if a != b), 0)
            failures.setdefault(repr(error)[:70], (same, changed[max(same - 25, 0) : same + 25]))
    assert not failures, "\n".join(map(str, failures.items()))


def fuzz_file(path, read, **options):
    def use(data):
        path.write_bytes(data)
        return read()

    fuzz(path.read_bytes(), use, InputError, **options)


@pytest.mark.parametrize("name", FILES)
def test_text_files(folder, name):
    kind = name.partition("/")[0]
    fuzz_file(folder / name, partial(READERS[kind], folder / kind))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("kitti/calib/0000.txt", "0 0 1\nTr_velo", "0 0 0\nTr_velo", "r_rect holds no rotation"),
        ("kitti/calib/0000.txt", "600", "1e308", "p2 must have 12 numbers"),
        ("kitti/label_02/0000.txt", "Car", "DontCare", "holds no boxes"),
        ("mot/seqinfo.ini", "30", "1e-320", "needs a positive frameRate"),
        ("kitti/oxts/0000.txt", "49.00001", "-1e308", "line 2: column 1"),
        ("pie/annotations_vehicle/a_obd.xml", "1.1", "NaN", "needs a numeric"),
        ("jaad/annotations/video_0001.xml", ">3<", ">99999999999<", "cannot have 99999999999 frames"),
    ],
)
def test_what_longer_runs_found(folder, name, old, new, words):
    (folder / name).write_text(FILES[name].replace(old, new))
    kind = name.partition("/")[0]
    with pytest.raises(InputError, match=words):
        READERS[kind](folder / kind)


@pytest.mark.parametrize("name", ["bag.mcap", "bag.db3"])
def test_bags(tmp_path, name):
    bag = write_bag(tmp_path / name, records([SCENE.frame(0)])[1:3])
    fuzz_file(bag, lambda: contents(bag) and None, binary=True)


def values_of(number):
    frame = SCENE.frame(number)
    return [*frame.odometry, frame.camera, *frame.boxes, *frame.objects]


@pytest.mark.parametrize(("name", "stage"), [("iaptp", box_stage), ("social-stage", agent_stage)])
def test_manifests(tmp_path, name, stage):
    def predict():
        model = open_model(str(tmp_path), Settings(backend="onnxruntime"))
        return feed(stage(model, Settings(), Health()), [*STATIC, *values_of(0), *values_of(5)])

    shutil.copytree(SHIPPED / name, tmp_path, dirs_exist_ok=True)
    fuzz_file(tmp_path / "bundle.json", predict)


def test_a_config_that_does_not_fit_its_graph_is_refused(tmp_path):
    manifest = shutil.copytree(SHIPPED / "iaptp", tmp_path / "bundle") / "bundle.json"
    manifest.write_text(manifest.read_text().replace('"history_steps": 30', '"history_steps": 20'))
    stage = box_stage(open_model(str(manifest.parent), Settings()), Settings(), Health())
    with pytest.raises(InputError, match="its bundle's config gives"):
        feed(stage, [*values_of(0), *values_of(5)])


def sent(topic, box_type=TRACKED_BOXES):
    return dict(SCENE.frame(6).messages(box_type))[topic]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *(("boxes", sent("/boxes", kind)) for kind in (TRACKED_BOXES, VISION_BOXES, YOLO_BOXES)),
        *((name, sent(f"/{name}")) for name in ("objects", "odom", "camera_info")),
        *(
            ("image", image_message(np.zeros((2, 2, 3), np.uint8), 0, "", compressed=c))
            for c in (True, False)
        ),
    ],
    ids=lambda value: getattr(value, "type", value).rpartition("/")[2],
)
def test_messages(name, message):
    store, settings = typestore(message.type), load_settings(overrides={"heatmap.rate": 0})
    walkers = open_model("social-stage", settings)

    def decode(data):
        try:
            return store.deserialize_cdr(data, message.type)
        except Exception as error:
            raise MessageError from error

    def predict(data):
        values = list(read_bytes(name, message.type, data, partial(decode, data), settings))
        if name == "image":
            return values[0].decode()
        box, agent = box_stage(shipped_model(), settings, Health()), agent_stage(walkers, settings, Health())
        heat, results = heatmap_stage(None, settings, Health()), []
        for value in [*STATIC, *values_of(1), *values_of(5), *values, *values_of(6)[2:], *values_of(7)]:
            box.ingest(value), agent.ingest(value), heat.ingest(value)
            if isinstance(value, Tracks) and value.stamp != SCENE.frame(1).stamp:
                results += [agent.predict()] if hasattr(value, "positions") else [box.predict(), box.lift()]
        maps = heat.predict() if name == "objects" else None
        return [results, maps, maps and heat.occupancy(maps)]

    data = store.serialize_cdr(build(store, message.type, message.fields), message.type)
    fuzz(bytes(data), predict, MessageError, binary=True)
