"""Our messages, written directly, against what rosbags writes."""

import numpy as np
import pytest

from support.messages import as_bytes
from traj_predictor.io._own_cdr import layout_of, serialized
from traj_predictor.io.definitions import typestore
from traj_predictor.io.fields import Outgoing

TYPES = sorted(
    name for name in typestore("traj_predictor/msg/").fielddefs if name.startswith("traj_predictor/")
)


def random_fields(name, rng):
    fields = {}
    for path, dtype, length, single in layout_of(name):
        count = rng.integers(4) if length is None else length
        if dtype is None:
            values = ["aé行 "[: rng.integers(5)] * rng.integers(3) for _ in range(count)]
        else:
            values = rng.uniform(0, 100, count).astype(dtype)
        parent = fields
        for part in path[:-1]:
            parent = parent.setdefault(part, {})
        if rng.random() < 0.9 or path[-1] == "w":  # what is left out keeps its default
            parent[path[-1]] = (values[0] if dtype is None else values[0].item()) if single else values
    return fields


@pytest.mark.parametrize("name", [*TYPES, "nav_msgs/msg/OccupancyGrid"])
def test_the_bytes_are_those_of_rosbags(name):
    rng = np.random.default_rng(0)
    for _ in range(30):
        message = Outgoing(name, random_fields(name, rng))
        assert serialized(message) == as_bytes(message)


def test_other_packages_are_left_to_their_own_serialisers():
    assert len(TYPES) >= 6 and serialized(Outgoing("visualization_msgs/msg/Marker", {})) is None


def test_an_array_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"origin of .* takes 3 values, not 2"):
        serialized(Outgoing("traj_predictor/msg/GroundTrackArray", {"origin": np.zeros(2)}))


def test_a_grid_without_an_orientation_is_not_rotated():
    message = Outgoing("nav_msgs/msg/OccupancyGrid", {"info": {"width": 1}})
    assert serialized(message) == as_bytes(message)
