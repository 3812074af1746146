"""Turn a video, a public sequence or a synthetic drive into a bag."""

import argparse
import logging
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from traj_predictor.cli.options import _add_detector_options, positive
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import check_outputs

if TYPE_CHECKING:
    from collections.abc import Iterable

    from traj_predictor.core.arrays import Pixels
    from traj_predictor.datasets.scenes.drive import Drive

_log = logging.getLogger(__name__)
_TOP_DOWN = {
    "munich": "cyclists at a junction in Munich",
    "hannover": "mixed traffic on a campus street in Hannover",
    "madras": "a crowd of the MADRAS project",
    "thor": "a THÖR run, of people in a room",
    "thor-magni": "THÖR-MAGNI's tracklets, one after another",
    "juelich": "a Jülich corridor experiment",
    "ngsim": "an NGSIM scene in CommonRoad's format, with lanes",
    "dlr-ut": "DLR's urban junction, with lanes",
    "dlr-ht": "DLR's motorway",
    "sind": "the pedestrians of a SinD junction, with lanes",
}
"""Sets of the catalogue, which is too slow to import for every command."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output = argparse.ArgumentParser(add_help=False)
    output.add_argument(
        "--out", type=Path, required=True, metavar="BAG", help="a new folder, or a .mcap or .db3 file"
    )
    output.add_argument(
        "--storage",
        choices=("sqlite3", "mcap"),
        default="sqlite3",
        help="storage format of a bag folder (default: sqlite3)",
    )
    common = argparse.ArgumentParser(add_help=False, parents=[output])
    common.add_argument(
        "--boxes-as",
        choices=("traj_predictor", "vision_msgs", "yolo_msgs"),
        default="traj_predictor",
        help="the package of the boxes' message type (default: traj_predictor)",
    )
    common.add_argument("--no-images", action="store_true", help="do not write images")
    common.set_defaults(path=None, tracks=None, clip=None, objects=False)
    public = argparse.ArgumentParser(add_help=False, parents=[common])
    public.add_argument(
        "path",
        type=Path,
        metavar="PATH",
        help="the data set's folder; for mot, a sequence's folder or a file",
    )
    public.add_argument(
        "--clip", type=Path, help="the video or folder of frames, if it is not in its usual place"
    )

    sources = parser.add_subparsers(title="sources", dest="source", required=True)
    summary = "your own video, with the boxes that a detector finds in it"
    _add_video_arguments(sources.add_parser("video", parents=[common], help=summary, description=summary))
    jaad = sources.add_parser("jaad", parents=[public], help="a JAAD video")
    kitti = sources.add_parser("kitti", parents=[public], help="a KITTI tracking sequence, with odometry")
    mot = sources.add_parser("mot", parents=[public], help="a MOTChallenge sequence")
    taf_bw = sources.add_parser(
        "taf-bw", parents=[output], help="a TAF-BW track file, as ground tracks in `map`"
    )
    taf_bw.add_argument("path", type=Path, metavar="PATH", help="the data set's folder, or a recording's")
    for name, summary in _TOP_DOWN.items():
        _add_top_down_arguments(sources.add_parser(name, parents=[output], help=summary, description=summary))
    synthetic = sources.add_parser(
        "synthetic", parents=[common], help="a synthetic drive, which needs no data"
    )
    for source in (jaad, kitti, taf_bw):
        source.add_argument("sequence", metavar="NUMBER", help="such as 0013")
    for source in (kitti, mot):
        source.add_argument(
            "--tracks", type=Path, metavar="FILE", help="a tracker's output, instead of the labels"
        )
        source.add_argument(
            "--classes",
            metavar="NUMBERING",
            help="what the file's class numbers mean: mot, visdrone, coco_from_0, coco_from_1, voc, "
            "pedestrian (all are), or a file with a name on each line (default: as the file shows)",
        )
        source.add_argument(
            "--first-frame",
            type=int,
            choices=(0, 1),
            help="the file's number for the first image (default: as the file shows)",
        )
    for source in (jaad, mot):
        source.add_argument("--rate", type=positive(float), metavar="HZ", help="frames per second")
    kitti.add_argument("--objects", action="store_true", help="also write the 3D labels, in base_link")
    mot.add_argument(
        "--size", type=positive(int), nargs=2, metavar=("WIDTH", "HEIGHT"), help="the image size"
    )
    synthetic.add_argument("--seconds", type=positive(float), default=8.0, help="default: 8")
    synthetic.add_argument("--plan", action="store_true", help="also write a plan along the road, on /plan")


def _add_video_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("video", type=Path, metavar="CLIP", help="a video file, or a folder of frames")
    _add_detector_options(parser)
    parser.add_argument(
        "--every", type=positive(int), metavar="N", help="look at every Nth frame (default: ten a second)"
    )
    parser.add_argument("--frames", type=positive(int), metavar="N", help="stop after looking at N frames")
    parser.add_argument(
        "--rate", type=positive(float), metavar="HZ", help="frames per second (default: the file's)"
    )


def _add_top_down_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="the data set's folder, or one of its files")
    parser.add_argument(
        "recording", nargs="?", metavar="NAME", help="a recording's file or folder, if there are several"
    )
    parser.add_argument("--split", choices=("train", "val", "reserved"), help="only this part of it")
    parser.add_argument("--map-out", type=Path, metavar="FILE.osm", help="also write its lanes, for --map")


def run(arguments: argparse.Namespace) -> None:
    converters = {
        "video": _convert_video,
        "taf-bw": _convert_crossing,
        **dict.fromkeys(_TOP_DOWN, _convert_scene),
    }
    converters.get(arguments.source, _convert_drive)(arguments)
    print(arguments.out)


def _convert_video(arguments: argparse.Namespace) -> None:
    from traj_predictor.core.schema import updated
    from traj_predictor.training.extract._video import detected_drive
    from traj_predictor.training.extract.run import ExtractionSettings

    given = {
        name: value for name in ("model", "threshold") if (value := getattr(arguments, name)) is not None
    }
    settings = updated(ExtractionSettings(), given)
    check_outputs([arguments.out], [arguments.video])
    choice = {name: getattr(arguments, name) for name in ("every", "frames", "rate")}
    _write(arguments, *detected_drive(arguments.video, settings, **choice))


def _convert_scene(arguments: argparse.Namespace) -> None:
    from traj_predictor.datasets._catalogue import CATALOGUE, Recordings
    from traj_predictor.datasets.scenes._to_map import write_lanes
    from traj_predictor.datasets.scenes.to_bag import write_objects

    recordings = CATALOGUE[arguments.source.replace("-", "_")].read
    assert isinstance(recordings, Recordings)
    path = recordings.file(arguments.path, arguments.recording).absolute()
    check_outputs([arguments.out, arguments.map_out], [path])
    scene = recordings.part(path, arguments.split) if arguments.split else recordings.read(path)
    if scene is None or not scene.seen.any():
        raise InputError(f"{path} has no tracks{f' in the split {arguments.split}' * bool(arguments.split)}")
    if arguments.map_out and scene.lanes is None:
        raise InputError(f"{path} comes without lanes: leave out --map-out")
    frames = (tracks for _, tracks in scene.frames())
    write_objects(frames, arguments.out, storage=arguments.storage, signals=scene.signals)
    if scene.lanes and arguments.map_out:
        write_lanes(scene.lanes, arguments.map_out)
        _log.info("to replay it on its lanes, add: --map %s", shlex.quote(str(arguments.map_out)))
    elif scene.lanes:
        _log.info("it has lanes too, which --map-out FILE.osm writes")


def _convert_crossing(arguments: argparse.Namespace) -> None:
    from traj_predictor.datasets import taf_bw
    from traj_predictor.datasets.scenes.to_bag import write_objects

    path = taf_bw.track_file(arguments.path, arguments.sequence)
    check_outputs([arguments.out], [path])
    write_objects(taf_bw.read_frames(path), arguments.out, storage=arguments.storage)
    if place := taf_bw.map_of(path):
        lanes, (latitude, longitude) = place
        options = f"--set map.projection=mercator --set map.origin={latitude},{longitude}"
        _log.info("to replay it on its lanes, add: --map %s %s", shlex.quote(str(lanes)), options)


def _convert_drive(arguments: argparse.Namespace) -> None:
    from traj_predictor.io.video import frames_in_time
    from traj_predictor.viz.street import street_pictures

    if arguments.objects and arguments.tracks:
        raise InputError("--objects writes the labels, and --tracks replaces them: give one of the two")
    drive = _drive(arguments)
    clip = arguments.clip or drive.clip
    check_outputs([arguments.out], [arguments.tracks, clip])
    for remark in drive.remarks:
        _log.info("%s", remark)
    images = (
        street_pictures(drive) if arguments.source == "synthetic" else frames_in_time(clip) if clip else ()
    )
    _write(arguments, drive, images)


def _write(arguments: argparse.Namespace, drive: "Drive", images: "Iterable[Pixels | None]") -> None:
    from traj_predictor.datasets.scenes.to_bag import write_drive
    from traj_predictor.datasets.synthetic import plan_along_road
    from traj_predictor.pipeline.inputs import INPUT_TYPES

    write_drive(
        drive,
        arguments.out,
        () if arguments.no_images else images,
        storage=arguments.storage,
        box_type=next(name for name in INPUT_TYPES["boxes"] if name.startswith(arguments.boxes_as)),
        objects=arguments.objects,
        plan=plan_along_road(drive) if getattr(arguments, "plan", False) else None,
    )


def _drive(arguments: argparse.Namespace) -> "Drive":
    from traj_predictor.datasets import jaad, kitti, mot, synthetic

    if arguments.source == "jaad":
        return jaad.read_drive(arguments.path, arguments.sequence, arguments.clip, arguments.rate)
    if arguments.source == "synthetic":
        return synthetic.synthetic_drive(arguments.seconds)
    numbering = {"classes": arguments.classes, "first_frame": arguments.first_frame}
    if arguments.source == "kitti":
        return kitti.read_drive(arguments.path, arguments.sequence, arguments.tracks, **numbering)
    size = tuple(arguments.size) if arguments.size else None
    return mot.read_drive(arguments.path, arguments.tracks, arguments.rate, size, **numbering)
