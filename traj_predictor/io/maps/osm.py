"""The elements of an OpenStreetMap XML file, as Lanelet2 uses it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from traj_predictor.core.errors import InputError
from traj_predictor.core.limits import MAX_MAP_BYTES, MAX_NESTING

NODE_COLUMNS = ("lat", "lon", "local_x", "local_y", "ele")


@dataclass
class Relation:
    """Its ways' ids by role, its tags in lower case, and the ids of its regulatory elements."""

    ways: dict[str, str] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    rules: list[str] = field(default_factory=list)


@dataclass
class Osm:
    """Each kind of element by its id. What an editor has marked as deleted is left out."""

    nodes: dict[str, list[float]] = field(default_factory=dict)  # NODE_COLUMNS; NaN where one is missing
    ways: dict[str, list[str]] = field(default_factory=dict)  # their nodes' ids
    relations: dict[str, Relation] = field(default_factory=dict)
    way_types: dict[str, str] = field(default_factory=dict)  # their `type` tags in lower case


def read_osm(path: Path) -> Osm:
    """Streamed, since a city's file is several times larger as a tree."""
    builder, parser = _Builder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.EntityDeclHandler = _refuse_entity
    try:
        if path.stat().st_size > MAX_MAP_BYTES:
            raise InputError(f"{path} is larger than {MAX_MAP_BYTES >> 20} MB: cut it to the area of use")
        with path.open("rb") as file:
            parser.ParseFile(file)
    except OSError as error:
        raise InputError(f"cannot read the map {path}: {error.strerror}") from error
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML, so it is not a Lanelet2 map: {error}") from error
    except KeyError as error:
        raise InputError(
            f"{path}, line {parser.CurrentLineNumber}: the attribute {error} is missing"
        ) from error
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {error}") from error
    return builder.osm


class _Builder:
    def __init__(self) -> None:
        self.osm = Osm()
        self._depth = 0
        self._node: list[float] | None = None
        self._way: list[str] | None = None
        self._way_id = ""
        self._relation: Relation | None = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 3:
            self._add_part(name, attributes)
        elif self._depth == 2:
            self._begin(name, attributes)
        elif self._depth == 1 and name != "osm":
            raise ValueError(f"it holds <{name}>, not the <osm> of a Lanelet2 map")
        elif self._depth > MAX_NESTING:
            raise ValueError(f"elements are nested more than {MAX_NESTING} deep")

    def end(self, _: str) -> None:
        self._depth -= 1

    def _begin(self, name: str, attributes: dict[str, str]) -> None:
        self._node = self._way = self._relation = None
        if attributes.get("action") == "delete":
            return
        if name == "node":
            self._node = [_number(attributes.get(column, "")) for column in NODE_COLUMNS]
            self.osm.nodes[attributes["id"]] = self._node
        elif name == "way":
            self._way_id = attributes["id"]
            self._way = self.osm.ways[self._way_id] = []
        elif name == "relation":
            self._relation = self.osm.relations[attributes["id"]] = Relation()

    def _add_part(self, name: str, attributes: dict[str, str]) -> None:
        if self._way is not None and name == "nd":
            self._way.append(attributes["ref"])
        elif self._way is not None and name == "tag" and attributes.get("k") == "type":
            self.osm.way_types[self._way_id] = attributes.get("v", "").strip().lower()
        elif self._node is not None and name == "tag" and attributes["k"] in NODE_COLUMNS:
            self._node[NODE_COLUMNS.index(attributes["k"])] = _number(attributes["v"])
        elif self._relation is not None and name == "tag":
            self._relation.tags[attributes["k"].strip().lower()] = attributes["v"].strip().lower()
        elif self._relation is not None and name == "member" and attributes.get("type") == "way":
            self._relation.ways[attributes.get("role", "").strip().lower()] = attributes["ref"]
        elif self._relation is not None and attributes.get("role") == "regulatory_element":
            self._relation.rules.append(attributes.get("ref", ""))


def _number(text: str) -> float:
    try:
        return float(text or math.nan)
    except ValueError:
        raise ValueError(f"'{text[:40]}' is not a number") from None


def _refuse_entity(*_: object) -> None:
    raise ValueError("it declares an XML entity, which is not allowed in a map")
