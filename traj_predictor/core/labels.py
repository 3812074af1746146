"""The classes that the package knows, and the names that trackers give them."""

from dataclasses import asdict, dataclass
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

    def label_of(self, name: str) -> str:
        """Our label for a tracker's class. A class that is not in the table keeps its name."""
        return self._labels.get(name) or self._labels.get(_plain(name)) or _plain(name) or UNKNOWN

    @cached_property
    def _labels(self) -> dict[str, str]:
        defaults = asdict(LabelTable())
        table = {label: label for label in defaults}
        listed = [(name, label) for label, names in asdict(self).items() for name in names]
        # A name that the user gave to a class wins over its place in the defaults.
        listed.sort(key=lambda pair: pair[0] not in defaults[pair[1]])
        return table | {_plain(name): label for name, label in listed}


def _plain(name: str) -> str:
    return name.strip().lower().replace(" ", "_")
