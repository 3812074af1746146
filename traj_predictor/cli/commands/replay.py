"""Run the stages on a bag, as the nodes would."""

import argparse
import logging
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from traj_predictor.cli.options import add_replay_options, replay_settings
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import check_outputs

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="a ROS 2 bag: its folder, or a .mcap or .db3 file"
    )
    parser.add_argument("--out", type=Path, metavar="BAG", help="write the predictions as a new bag")
    parser.add_argument("--no-drawings", action="store_true", help="do not write markers or the heat cloud")
    parser.add_argument("--jsonl", type=Path, metavar="FILE", help="write the predictions as JSON lines")
    parser.add_argument("--video", type=Path, metavar="FILE", help="write a .mp4, .webm or .avi video")
    add_replay_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from traj_predictor.core.predictions import Predictions
    from traj_predictor.core.risk import Risk
    from traj_predictor.evaluation.replay_outputs import bag_output, jsonl_output
    from traj_predictor.io.bags.reader import BagReader
    from traj_predictor.pipeline.replay import Replay
    from traj_predictor.pipeline.setup import model_names

    settings = replay_settings(arguments)
    files = (arguments.out, arguments.jsonl, arguments.video)
    models: dict[str, Counter[str]] = {}
    risks: Counter[str] = Counter()
    with BagReader(arguments.bag) as bag, ExitStack() as stack:
        named = [
            Path(name).expanduser() for name in (*model_names(settings).values(), settings.map.file) if name
        ]
        check_outputs(files, [bag.path, arguments.params, *filter(Path.exists, named)])
        replay = Replay(bag, settings, arguments.stages, dict(arguments.topic))
        outputs = []
        if arguments.out:
            opened = bag_output(arguments.out, bag.storage, replay, drawings=not arguments.no_drawings)
            outputs.append(stack.enter_context(opened))
        if arguments.jsonl:
            outputs.append(stack.enter_context(jsonl_output(arguments.jsonl)))
        if arguments.video:
            from traj_predictor.evaluation.replay_video import video_output

            outputs.append(stack.enter_context(video_output(arguments.video, replay)))
        for time, event in replay.events(pictures=bool(arguments.video), lifted=bool(arguments.out)):
            for output in outputs:
                output(time, event)
            if isinstance(event, Predictions):
                models.setdefault(event.stage, Counter()).update(event.models)
            elif isinstance(event, Risk):
                risks["unknown" if event.unknown else "with a speed limit" if event.limited else "free"] += 1
        for line in replay.health.summary():
            _log.warning("%s", line)
        if not models:
            raise InputError(f"no message in {bag.path} gave a prediction, so nothing was written")
    for stage, counts in models.items():
        shares = ", ".join(f"{count} by {model}" for model, count in counts.most_common())
        print(f"{stage}: {counts.total()} predictions" + f" ({shares})" * bool(shares))
    if risks:
        print(
            f"risk: {risks.total()} answers ({', '.join(f'{n} {kind}' for kind, n in risks.most_common())})"
        )
    for path in filter(None, files):
        print(f"wrote {path}")
