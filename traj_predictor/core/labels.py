"""The classes that the package knows, and the names that trackers give them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import named_groups, setting

PEDESTRIAN = "pedestrian"
UNKNOWN = "unknown"

Size = tuple[float, float, float]

USUAL_SIZES: dict[str, Size] = {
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
_CLASS_OF_MODEL = {"social-stage": PEDESTRIAN, "frm": "car"}
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?")


def _names(*names: str) -> tuple[str, ...]:
    return setting(names, "The tracker's labels for this class; letter case is ignored")


@dataclass(frozen=True)
class OwnClass:
    """A class that the user declares, such as a forklift."""

    size: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "Length, width and height of your own class NAME", "m", size=3, low=0, high=50
    )
    model: str = setting(
        "kalman",
        "The model that predicts it on the ground, or the class that it moves like",
        choices=("kalman", *_CLASS_OF_MODEL, *USUAL_SIZES),
    )
    names: tuple[str, ...] = setting((), "The tracker's other labels or numbers for it")

    @property
    def moves_like(self) -> str:
        """The class as which the models see it; empty for the Kalman filter."""
        return _CLASS_OF_MODEL.get(self.model, self.model if self.model in USUAL_SIZES else "")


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
    default: str = setting(UNKNOWN, "The class of objects that come without one, or as `unknown`")
    classes: Mapping[str, OwnClass] = named_groups(OwnClass())

    def label_of(self, name: str) -> str:
        """Our label for a tracker's class. A class that is not in the table keeps its name."""
        return self._labels.get(name) or self._labels.get(plain := _plain(name)) or plain

    def numbers_among(self, names: Iterable[str]) -> tuple[tuple[str, str], ...]:
        """Each of the tracker's classes that is a number, with our label for it."""
        numbers = {_plain(name) for name in set(names) if name[:1].isdigit()}
        return tuple((number, self.label_of(number)) for number in sorted(numbers) if number.isdigit())

    @cached_property
    def own_classes(self) -> dict[str, OwnClass]:
        """The user's `classes`, by their labels. Raises `InputError` for one that cannot be used."""
        for name, own in self.classes.items():
            key = f"labels.classes.{name}"
            if _plain(name) in (*KNOWN_LABELS, UNKNOWN):
                raise InputError(f"{key}: that class is built in, so choose another name")
            if min(own.size) <= 0:
                raise InputError(f"{key}.size must be its length, width and height, such as [2.5, 1.2, 2.1]")
        return {_plain(name): own for name, own in self.classes.items()}

    @cached_property
    def sizes(self) -> dict[str, Size]:
        """`USUAL_SIZES`, and those of the user's classes."""
        own = {label: each.size for label, each in self.own_classes.items()}
        return USUAL_SIZES | {
            label: (length, width, height) for label, (length, width, height) in own.items()
        }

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
        for label, own in self.own_classes.items():
            given |= dict.fromkeys((label, *map(_plain, own.names)), label)
        # A name that the user gave to a class wins over its place in the defaults.
        labels, default = usual | given, _plain(self.default) or UNKNOWN
        return dict.fromkeys(("", UNKNOWN), labels.get(default, default)) | labels


KNOWN_LABELS = tuple(field.name for field in fields(LabelTable) if field.type == tuple[str, ...])
"""Our own names of the classes."""


def _plain(name: str) -> str:
    """`Car.` is `car`, and `1.0` is `1`."""
    name = name.strip().rstrip(".,;:").lower().replace(" ", "_")
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(name)) else name
