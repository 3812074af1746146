"""Settings as typed dataclass fields, from which parsing, checks and the reference all follow."""

import dataclasses
import difflib
import math
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from traj_predictor.core.errors import InputError

_T = TypeVar("_T")
_ANY_NAME = "NAME"
_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True)
class Rule:
    """What a setting means and which values it takes."""

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    size: int | None = None  # of a list with a fixed length

    @property
    def allowed(self) -> str:
        """The choices or the range in words; empty if anything goes."""
        if self.choices:
            return ", ".join(self.choices)
        if math.isfinite(self.high):
            return f"{self.low:g} to {self.high:g}"
        return f"{self.low:g} or more" if math.isfinite(self.low) else ""


@dataclass(frozen=True)
class Entry:
    """One setting of a tree of dataclasses, under its dotted key."""

    key: str
    kind: Any
    value: Any
    rule: Rule


def setting(default: _T, help: str, unit: str = "", **limits: Any) -> _T:
    """Declare a dataclass field as a setting. `limits` are the other fields of `Rule`."""
    return dataclasses.field(default=default, metadata={"rule": Rule(help, unit, **limits)})


def named_groups(blank: _T) -> Mapping[str, _T]:
    """Declare a field for groups of settings like `blank`, under names that the user chooses."""
    return dataclasses.field(default_factory=dict, hash=False, metadata={"blank": blank})


def entries(settings: Any, prefix: str = "", *, examples: bool = False) -> Iterator[Entry]:
    """Every setting in a dataclass and in those nested in it. `examples` adds a `NAME` to named groups."""
    kinds = typing.get_type_hints(type(settings))
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from entries(value, f"{prefix}{field.name}.", examples=examples)
        elif "blank" in field.metadata:
            for name, group in (value | ({_ANY_NAME: field.metadata["blank"]} if examples else {})).items():
                yield from entries(group, f"{prefix}{field.name}.{name}.")
        else:
            yield Entry(prefix + field.name, kinds[field.name], value, field.metadata["rule"])


def updated(settings: _T, values: Mapping[str, Any]) -> _T:
    """A checked copy of `settings` with `values`, whose keys may be dotted or nested."""
    known = {entry.key: entry for entry in entries(settings, examples=True)}
    for key, value in flatten(values).items():
        path = key.split(".")
        entry = known.get(key) or known.get(".".join([*path[:-2], _ANY_NAME, path[-1]]))
        if entry is None:
            raise InputError(_unknown_setting(key, list(known)))
        settings = _replaced(settings, path, _checked(dataclasses.replace(entry, key=key), value))
    return settings


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys."""
    if prefix.count(".") > 8:
        raise InputError(f"settings are nested too deeply at {prefix}")
    flat = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _unknown_setting(key: str, known: list[str]) -> str:
    near = [name for name in known if name.endswith(f".{key}") or name.startswith(f"{key}.")]
    near = near or difflib.get_close_matches(key.lower(), known, n=3)
    hint = f"did you mean {' or '.join(near)}?" if near else f"the settings are {', '.join(known)}"
    return f"unknown setting '{key}': {hint}"


def _replaced(settings: Any, path: list[str], value: Any) -> Any:
    name, *rest = path
    inner, blank = getattr(settings, name), settings.__dataclass_fields__[name].metadata.get("blank")
    if blank is not None:
        inner = inner | {rest[0]: _replaced(inner.get(rest[0], blank), rest[1:], value)}
    else:
        inner = _replaced(inner, rest, value) if rest else value
    return dataclasses.replace(settings, **{name: inner})


def _checked(entry: Entry, value: Any) -> Any:
    if typing.get_origin(entry.kind) is not tuple:
        return _checked_scalar(entry, entry.kind, value)
    if isinstance(value, str):
        items = [item.strip(" '\"[]") for item in value.split(",")]
        value = [item for item in items if item]
    elif not isinstance(value, list | tuple):
        value = [value]
    if all(isinstance(item, list | tuple) for item in value):  # points or rows, as Nav2 writes a footprint
        value = [number for item in value for number in item]
    if entry.rule.size not in (None, len(value)):
        raise InputError(f"{entry.key} takes {entry.rule.size} values, not {len(value)}")
    return tuple(_checked_scalar(entry, typing.get_args(entry.kind)[0], item) for item in value)


def _checked_scalar(entry: Entry, kind: type, value: Any) -> Any:
    rule = entry.rule
    try:
        result = _converted(kind, value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{entry.key} must be {_KIND_NAMES[kind]}, not {value!r}") from None
    if rule.choices:
        result = result.lower()
        if result not in rule.choices:
            raise InputError(f"{entry.key} must be one of {rule.allowed}, not {value!r}")
    if kind in (int, float) and not rule.low <= result <= rule.high:
        raise InputError(f"{entry.key} must be {f'{rule.allowed} {rule.unit}'.strip()}, not {value}")
    return result


def _converted(kind: type, value: Any) -> Any:
    if kind is bool:
        value = _TRUTH.get(value.strip().lower()) if isinstance(value, str) else value
        if value in (True, False):
            return bool(value)
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        if kind is str:
            return str(value)
        number = float(value)
        if math.isfinite(number) and (kind is float or number.is_integer()):
            return kind(number)
    raise ValueError(value)
