"""Loading a Lanelet2 map, without the `lanelet2` package, which has no wheel for Jetson."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.limits import MAX_MAP_BYTES
from traj_predictor.core.schema import setting
from traj_predictor.io.maps._features import feature_nodes, road_features
from traj_predictor.io.maps.lanelets import lane_graph, vehicle_lanelets
from traj_predictor.io.maps.osm import Osm, read_osm
from traj_predictor.io.maps.projection import PROJECTIONS, Projection, read_projector_info

_log = logging.getLogger(__name__)
_AUTOWARE_MAP, _PROJECTOR_INFO = "lanelet2_map.osm", "map_projector_info.yaml"
_FARTHEST = 1e8  # m


@dataclass(frozen=True)
class MapSettings:
    """The lane map."""

    file: str = setting("", "A Lanelet2 .osm file, or the folder that holds it or its tiles; empty for none")
    frame: str = setting("map", "The TF frame of the map's coordinates")
    projection: str = setting(
        "auto",
        f"`auto` uses `utm` if map.origin is set, else the map's {_PROJECTOR_INFO}, else `local` or `mgrs`",
        choices=("auto", *PROJECTIONS),
    )
    origin: tuple[float, ...] = setting(
        (), "Latitude and longitude of the map frame's origin", "deg", low=-180, high=180
    )


def load_lanes(settings: MapSettings) -> LaneGraph | None:
    """The map's lanes for vehicles, with its crosswalks, fences and signals; None if no map is set."""
    if not settings.file:
        return None
    path = Path(settings.file).expanduser()
    path = path / _AUTOWARE_MAP if (path / _AUTOWARE_MAP).exists() else path
    tiles = _osm_files(path) if path.is_dir() else []
    path = path if len(tiles) > 1 else map_file(path)
    osm, projection = _merged(tiles or [path]), _stated_projection(settings, path)
    try:
        lanelets, names = vehicle_lanelets(osm)
        needed, names = len(names), names + feature_nodes(osm)
        nodes = np.array([osm.nodes[name] for name in names])
        nodes = _positions(nodes, names[:needed], projection or _likely_projection(nodes[:needed], path))
        lanes = lane_graph(settings.frame, lanelets, nodes)
        usable = {names[row]: nodes[row] for row in np.flatnonzero(np.abs(nodes).max(1) < _FARTHEST)}
        lanes = replace(lanes, features=road_features(osm, usable, lanes))
    except (InputError, ValueError) as error:
        raise InputError(f"cannot use the map {path}: {error}") from None
    _log.info("%s has %d lanes for vehicles", path, len(lanes))
    return lanes


def map_file(path: Path) -> Path:
    """The file itself, or the map in a folder."""
    if not path.is_dir():
        return path
    if (path / _AUTOWARE_MAP).is_file():
        return path / _AUTOWARE_MAP
    found = _osm_files(path)
    if len(found) != 1:
        names = ", ".join(file.name for file in found[:10]) or "no .osm file"
        raise InputError(f"the map's folder {path} holds {names}: give one Lanelet2 file")
    return found[0]


def _osm_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    return sorted(file for file in files if file.suffix.lower() == ".osm")


def _merged(tiles: list[Path]) -> Osm:
    """Tiles repeat the elements at their borders, under the same ids."""
    if len(tiles) > 1 and sum(tile.stat().st_size for tile in tiles) > MAX_MAP_BYTES:
        raise InputError(
            f"the tiles in {tiles[0].parent} exceed {MAX_MAP_BYTES >> 20} MB: take out unused ones"
        )
    whole = read_osm(tiles[0])
    for tile in tiles[1:]:
        part = read_osm(tile)
        for name in part.nodes.keys() & whole.nodes.keys():
            if not np.allclose(part.nodes[name], whole.nodes[name], rtol=0, atol=1e-4, equal_nan=True):
                raise InputError(
                    f"the map's folder {tile.parent} holds {', '.join(each.name for each in tiles[:10])}: "
                    "give one Lanelet2 file. "
                    f"They are not tiles of one map, since they differ on the node {name}"
                )
        for kind, elements in vars(part).items():
            getattr(whole, kind).update(elements)
    return whole


def _stated_projection(settings: MapSettings, path: Path) -> Projection | None:
    if settings.projection != "auto" or settings.origin:
        return Projection("utm" if settings.projection == "auto" else settings.projection, settings.origin)
    # Among the tiles, or beside them.
    places = path / _PROJECTOR_INFO, path.absolute().with_name(_PROJECTOR_INFO)
    return next((read_projector_info(info) for info in places if info.exists()), None)


def _likely_projection(nodes: Floats, path: Path) -> Projection:
    """The nodes' own coordinates if all have them, and else MGRS, as Autoware takes such a map."""
    degrees, local = nodes[:, :2], nodes[:, 2:4]
    # Data sets put their maps around latitude and longitude 0, and mean that point as the origin.
    if not np.isnan(local).any() or not (np.abs(degrees) > 1).any():
        return Projection("local")
    _log.info("%s has no %s: taking it as MGRS, as Autoware does; else set map.origin", path, _PROJECTOR_INFO)
    return Projection("mgrs")


def _positions(nodes: Floats, names: list[str], projection: Projection) -> Floats:
    """(P, 3) in metres, from (P, 5) latitudes, longitudes, local x, local y and heights.

    The first nodes, which have `names`, must be usable.
    """
    degrees, local, heights = nodes[:, :2], nodes[:, 2:4], np.nan_to_num(nodes[:, 4:])
    if projection.kind == "local" and np.isnan(local).all():
        raise InputError(
            "it has no local_x and local_y: set map.origin to the latitude and longitude of the map frame's "
            f"origin, or put Autoware's {_PROJECTOR_INFO} beside it"
        )
    # Autoware's editors can leave latitude and longitude empty, or zero.
    if projection.kind == "local" or (not np.nan_to_num(degrees).any() and not np.isnan(local).all()):
        plane, needed = local, "local_x, local_y and ele"
    else:
        plane, needed = np.full(local.shape, np.nan), f"lat, lon and ele for the projection {projection.kind}"
        if (on_earth := (np.abs(degrees) <= (90, 180)).all(1)).any():
            plane[on_earth] = projection.metres(degrees[on_earth])
    positions = np.hstack([plane, heights])
    if not (finite := (np.abs(positions[: len(names)]) < _FARTHEST).all(1)).all():
        raise InputError(f"the node {names[finite.argmin()]} has no usable {needed}")
    return positions
