"""The classes that the package knows, and the names that trackers give them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

from traj_predictor.core.schema import setting

PEDESTRIAN = "pedestrian"
UNKNOWN = "unknown"

USUAL_SIZES = {
    PEDESTRIAN: (0.6, 0.6, 1.72),
    "cyclist": (1.75, 0.6, 1.72),
    "motorcycle": (2.1, 0.8, 1.55),
    "car": (4.2, 1.75, 1.55),
    "truck": (8.0, 2.5, 3.2),
    "bus": (12.0, 2.55, 3.2),
}
"""Length, width and height in metres, for the classes that move on the ground."""

# For each class, the numbers that take the place of those in the table's defaults.
_NUMBERINGS: dict[str, dict[str, tuple[int, ...]]] = {
    "coco_from_1": {
        PEDESTRIAN: (1,),
        "cyclist": (2,),
        "car": (3,),
        "motorcycle": (4,),
        "bus": (6, 7),
        "truck": (8,),
        "traffic_light": (10,),
        "sign": (12, 13),  # the lists of 80 and of 91 classes differ from here on
    },
    "voc": {PEDESTRIAN: (15,), "cyclist": (2,), "car": (7,), "motorcycle": (14,), "bus": (6, 19)},
}
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?")


def _names(*names: str) -> tuple[str, ...]:
    return setting(names, "The tracker's labels for this class; letter case is ignored")


@dataclass(frozen=True)
class LabelTable:
    """COCO, KITTI and Autoware names, and COCO's numbers as YOLO counts them (from 0)."""

    pedestrian: tuple[str, ...] = _names("person", "ped", "person_sitting", "0")
    cyclist: tuple[str, ...] = _names("bicycle", "biker", "rider", "1")
    motorcycle: tuple[str, ...] = _names("motorbike", "bike", "3")
    car: tuple[str, ...] = _names("van", "vehicle", "2")
    truck: tuple[str, ...] = _names("trailer", "7")
    bus: tuple[str, ...] = _names("tram", "train", "5", "6")
    traffic_light: tuple[str, ...] = _names("traffic light", "9")
    sign: tuple[str, ...] = _names("stop sign", "traffic sign", "11")
    crosswalk: tuple[str, ...] = _names("zebra crossing")
    numbering: str = setting(
        "coco_from_0",
        "What class numbers mean: a person is 0 (YOLO), 1 (torchvision, TensorFlow) or 15 (MobileNet-SSD)",
        choices=("coco_from_0", *_NUMBERINGS),
    )

    def label_of(self, name: str) -> str:
        """Our label for a tracker's class. A class that is not in the table keeps its name."""
        return self._labels.get(name) or self._labels.get(plain := _plain(name)) or plain or UNKNOWN

    def numbers_among(self, names: Iterable[str]) -> tuple[tuple[str, str], ...]:
        """Each of the tracker's classes that is a number, with our label for it."""
        numbers = {_plain(name) for name in set(names) if name[:1].isdigit()}
        return tuple((number, self.label_of(number)) for number in sorted(numbers) if number.isdigit())

    @cached_property
    def _labels(self) -> dict[str, str]:
        numbers = _NUMBERINGS.get(self.numbering, {})
        usual = {label: label for label in KNOWN_LABELS}
        usual |= {str(number): label for label in numbers for number in numbers[label]}
        given = {}
        for label in KNOWN_LABELS:
            for name in getattr(self, label):
                if name not in getattr(LabelTable, label):
                    given[_plain(name)] = label
                elif not (numbers and name.isdigit()):
                    usual[_plain(name)] = label
        # A name that the user gave to a class wins over its place in the defaults.
        return usual | given


KNOWN_LABELS = tuple(field.name for field in fields(LabelTable) if field.name != "numbering")
"""Our own names of the classes."""


def _plain(name: str) -> str:
    """`Car.` is `car`, and `1.0` is `1`."""
    name = name.strip().rstrip(".,;:").lower().replace(" ", "_")
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(name)) else name
