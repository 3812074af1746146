"""Which of a bag's image topics can be used. Depth, video streams and second copies are no candidates."""

import logging
from itertools import islice

from traj_predictor.core.errors import MessageError
from traj_predictor.io.bags.reader import BagReader, Topic
from traj_predictor.io.images import read_image
from traj_predictor.pipeline.inputs import INPUT_TYPES

_log = logging.getLogger(__name__)
_TRIES = 3  # a camera's first image may be broken
_TRANSPORTS = ("compressed", "zstd")  # image_transport publishes these below the raw topic


def without_unusable_images(bag: BagReader) -> dict[str, Topic]:
    """The bag's topics. A single image topic stays, so that its fault is reported if it is needed."""
    images = [topic for topic, held in bag.topics.items() if held.type in INPUT_TYPES["image"]]
    faults = {topic: fault for topic in images if len(images) > 1 and (fault := _fault(bag, topic))}
    faults |= _copies({topic: bag.topics[topic] for topic in images if topic not in faults})
    for topic, fault in faults.items():
        _log.info("not using %s: %s", topic, fault)
    return {topic: held for topic, held in bag.topics.items() if topic not in faults}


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
