"""Which of a bag's image topics hold colour, and which depth. Streams and second copies are no candidates."""

import logging
from collections.abc import Collection
from contextlib import suppress
from itertools import islice

from traj_predictor.core.errors import MessageError
from traj_predictor.io._depth_images import holds_depth
from traj_predictor.io.bags.reader import BagReader, Topic
from traj_predictor.io.images import read_image
from traj_predictor.pipeline.inputs import INPUT_TYPES

_log = logging.getLogger(__name__)
_TRIES = 3  # a camera's first image may be broken
_TRANSPORTS = ("compressed", "compressedDepth", "zstd")  # image_transport publishes these below the raw topic


def image_candidates(bag: BagReader, inputs: Collection[str]) -> dict[str, list[str]]:
    """The topics that `image` and `depth` can use, for those of the two that are among the inputs.

    A single colour topic stays, so that its fault is reported if it is needed.
    """
    if "image" not in inputs and "depth" not in inputs:
        return {}
    images = [topic for topic, held in bag.topics.items() if held.type in INPUT_TYPES["image"]]
    depths = [topic for topic in images if _is_depth(bag, topic)]
    colours = [topic for topic in images if topic not in depths and "image" in inputs]
    faults = {topic: fault for topic in colours if len(colours) > 1 and (fault := _fault(bag, topic))}
    candidates = {}
    for name, topics in (("image", colours), ("depth", depths if "depth" in inputs else [])):
        faults |= _copies({topic: bag.topics[topic] for topic in topics if topic not in faults})
        candidates[name] = [topic for topic in topics if topic not in faults]
    for topic, fault in faults.items():
        _log.info("not using %s: %s", topic, fault)
    return candidates


def _is_depth(bag: BagReader, topic: str) -> bool:
    for recorded in islice(bag.messages([topic]), _TRIES):
        with suppress(MessageError, AttributeError):
            return holds_depth(recorded.message())
    return False


def _copies(images: dict[str, Topic]) -> dict[str, str]:
    """Why each of a camera's transports but one is left out. Recorders often lose raw images."""
    best: dict[str, str] = {}  # by the camera's raw topic
    copies = {}
    for topic in sorted(images, key=lambda topic: (-images[topic].count, topic)):
        raw, _, transport = topic.rpartition("/")
        chosen = best.setdefault(raw if transport in _TRANSPORTS else topic, topic)
        if chosen != topic:
            copies[topic] = f"{chosen} has that camera's images"
    return copies


def _fault(bag: BagReader, topic: str) -> str:
    """Why none of its first images can be decoded; empty if one can."""
    fault = ""
    for recorded in islice(bag.messages([topic]), _TRIES):
        try:
            read_image(recorded.message()).decode()
        except (MessageError, AttributeError) as error:
            fault = str(error)
        else:
            return ""
    return fault
