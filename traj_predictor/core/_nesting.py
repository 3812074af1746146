"""The limits on what YAML, JSON and XML may unfold to. Each check raises ValueError."""

from collections.abc import Callable, Iterable
from typing import Any

import yaml

from traj_predictor.core.limits import MAX_NESTING, MAX_YAML_VALUES

TOO_DEEP = f"it is nested more than {MAX_NESTING} levels deep"
YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def check_yaml_size(text: str) -> None:
    """Before it is built: a few lines of aliases can stand for billions of values, or for a loop."""
    anchored: dict[str, tuple[int, int]] = {}  # the values and the levels that each stands for
    opened: list[tuple[str, int]] = []  # each open collection's anchor, and the count before it
    deepest, count = [0], 0  # the deepest level within the document and within each open collection
    for event in yaml.parse(text, YAML_LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", count))
            deepest.append(len(opened))
            anchored[event.anchor or ""], count = (0, MAX_NESTING), count + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), level = opened.pop(), deepest.pop()
            anchored[anchor], deepest[-1] = (count - before, level - len(opened)), max(deepest[-1], level)
        elif isinstance(event, yaml.AliasEvent):
            values, levels = anchored.get(event.anchor or "", (1, 0))
            count, deepest[-1] = count + values, max(deepest[-1], len(opened) + levels)
        else:
            count += 1
        if deepest[-1] > MAX_NESTING:
            raise ValueError(TOO_DEEP)
        if count > MAX_YAML_VALUES:
            raise ValueError(f"with its aliases expanded it has more than {MAX_YAML_VALUES} values")


def check_nesting(root: Any, children: Callable[[Any], Iterable[Any]]) -> None:
    """Level by level, since recursion is what a deep tree breaks."""
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for parent in level for child in children(parent)]
    if level:
        raise ValueError(TOO_DEEP)


def json_children(value: Any) -> Iterable[Any]:
    """The lists and objects directly within a value."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return (item for item in items if isinstance(item, dict | list))
