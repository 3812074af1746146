"""Messages as they arrive: serialised, decoded and read."""

from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import typestore
from traj_predictor.pipeline.inputs import read_values
from traj_predictor.pipeline.settings import load_settings

VISION_OBJECTS = "vision_msgs/msg/Detection3DArray"


def point(*values):
    return dict(zip("xyz", map(float, values), strict=False))


def as_bytes(message):
    store = typestore(message.type)
    return bytes(store.serialize_cdr(build(store, message.type, message.fields), message.type))


def read(name, message, settings=None):
    received = typestore(message.type).deserialize_cdr(as_bytes(message), message.type)
    (value,) = read_values(name, message.type, received, load_settings(overrides=settings))
    return value
