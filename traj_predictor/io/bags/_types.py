"""The message definitions that a bag brings. rosbags turns them into Python, so they are checked first."""

import re
from functools import lru_cache
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from traj_predictor.core.limits import MAX_DEFINITION_BYTES, MAX_NESTING

DEFINITION_ENCODINGS = ("ros2msg", "ros2idl", "omgidl")
"""Where a recorder finds no definition, it writes another, such as `unknown`."""

_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*)*", re.ASCII)
_MOST_FIELDS = 10_000  # rosbags writes code for each, and for each item of a fixed array


@lru_cache(maxsize=64)
def embedded_store(name: str, definition: bytes, encoding: str) -> Typestore:
    """A store with this type and those within it. Raises ValueError, or an error of rosbags."""
    if len(definition) > MAX_DEFINITION_BYTES:
        raise ValueError(f"it is longer than {MAX_DEFINITION_BYTES >> 10} kB")
    text = definition.decode(errors="replace").replace("\r\n", "\n")
    if encoding == "ros2msg":
        parsed = get_types_from_msg(text, name)
    else:
        text = re.sub(r"(?m)^[ \t]*#.*$", "", text)  # the files that it includes follow it
        parts = filter(str.strip, re.split(r"={80}\nIDL: .*\n", text))
        parsed = {each: content for part in parts for each, content in get_types_from_idl(part).items()}
    fields = {each: content[1] for each, content in parsed.items()}
    store = get_typestore(Stores.EMPTY)
    # Without the constants, no text of the bag but plain names gets into the code.
    store.register({each: ([], fields[each]) for each in _checked_types(name, fields)})
    return store


def _checked_types(root: str, fields: dict[str, Any]) -> set[str]:
    """The types that `root` is made of, itself included."""
    used: set[str] = set()
    level, count = [(root, 1)], 0
    for _ in range(MAX_NESTING):
        inner = []
        for name, copies in level:
            if name not in fields:
                raise ValueError(f"it lacks {name}")
            if not all(map(_NAME.fullmatch, [name, *(field for field, _ in fields[name])])):
                raise ValueError(f"{name!r} has a name that ROS does not allow")
            used.add(name)
            for _, (node, detail) in fields[name]:
                length = max(int(detail[1]), 1) if node == Nodetype.ARRAY else 1
                node, detail = detail[0] if node in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (node, detail)
                count += copies * (length if node == Nodetype.NAME or "string" in detail[0] else 1)
                if node == Nodetype.NAME:
                    inner.append((detail, copies * length))
            if count > _MOST_FIELDS:
                raise ValueError(f"it has more than {_MOST_FIELDS} fields")
        level = inner
    if level:
        raise ValueError(f"its types are nested more than {MAX_NESTING} levels deep")
    return used
