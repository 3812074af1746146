"""From latitude and longitude to a map frame, in the ways that Autoware and Lanelet2 know."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_yaml

_log = logging.getLogger(__name__)
_AUTOWARE_NAMES = {
    "local": "local",
    "mgrs": "mgrs",
    "localcartesianutm": "utm",
    "localcartesian": "local_cartesian",
    "transversemercator": "transverse_mercator",
}
PROJECTIONS = (*_AUTOWARE_NAMES.values(), "mercator")

_UTM_SCALE = 0.9996
_MGRS_SQUARE = 1e5  # m
_MGRS_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_MGRS_COLUMNS, _MGRS_ROWS = 8, 20  # a zone has its own letters for columns, and those of the rows repeat
_MGRS_GRID = re.compile(r"(60|[1-5]\d|0?[1-9])[C-HJ-NP-X]([A-HJ-NP-Z][A-HJ-NP-V])\d*")
_EARTH_RADIUS = 6378137  # m


@dataclass(frozen=True)
class Projection:
    """`local` stands for a map's own `local_x` and `local_y`."""

    kind: str  # one of PROJECTIONS
    origin: tuple[float, ...] = ()  # latitude and longitude in degrees
    scale: float = _UTM_SCALE  # of `transverse_mercator`
    zone: int | None = None  # of `mgrs`, if it is not the one that the map lies in
    square: str = ""  # of `mgrs`: its two letters in that zone; by default, where most of the map lies

    def __post_init__(self) -> None:
        if self.kind in ("local", "mgrs"):
            return
        if len(self.origin) != 2 or not (abs(self.origin[0]) < 90 and abs(self.origin[1]) <= 180):
            raise InputError(
                f"the projection {self.kind} needs an origin of latitude and longitude in degrees, "
                f"not {list(self.origin)}: set map.origin"
            )

    def metres(self, degrees: Floats) -> Floats:
        """(P, 2) east and north, from (P, 2) latitudes and longitudes. Infinite where it cannot reach."""
        from pyproj import Proj  # slow to load, and maps with local coordinates do without

        latitude, longitude = np.median(degrees, 0).tolist() if self.kind == "mgrs" else self.origin
        project = Proj(self._definition(latitude, longitude))
        origin = np.array(project(longitude, latitude))
        points = np.stack(project(degrees[:, 1], degrees[:, 0]), 1)
        if self.kind != "mgrs":
            return points - origin
        if not self.square:
            return points - np.floor(origin / _MGRS_SQUARE) * _MGRS_SQUARE
        points -= self._named_corner(origin[1])
        if ((points >= 0) & (points < _MGRS_SQUARE)).all(1).any():
            return points
        _log.warning("no lane lies in the square of mgrs_grid: using the map's own square, as Autoware does")
        return Projection("mgrs").metres(degrees)

    def _named_corner(self, northing: float) -> Floats:
        """(2,) UTM coordinates of the square's south-west corner, in the row nearest to `northing`."""
        zone = self.zone or 1
        column = _MGRS_LETTERS.index(self.square[0]) - (zone - 1) % 3 * _MGRS_COLUMNS + 1
        row = _MGRS_LETTERS.index(self.square[1]) - (0 if zone % 2 else 5)
        repeats = np.round((northing / _MGRS_SQUARE - row) / _MGRS_ROWS)
        return np.array([column, row + repeats * _MGRS_ROWS]) * _MGRS_SQUARE

    def _definition(self, latitude: float, longitude: float) -> str:
        if self.kind == "mercator":
            return f"+proj=merc +R={_EARTH_RADIUS} +lat_ts={latitude} +lon_0={longitude}"
        if self.kind == "local_cartesian":
            return f"+proj=ortho +ellps=WGS84 +lat_0={latitude} +lon_0={longitude}"
        if self.kind == "transverse_mercator":
            return f"+proj=tmerc +ellps=WGS84 +k={self.scale} +lon_0={longitude}"
        return f"+proj=utm +ellps=WGS84 +zone={self.zone or _utm_zone(latitude, longitude)}"


def read_projector_info(path: Path) -> Projection:
    """Autoware's `map_projector_info.yaml`."""
    info = read_yaml(path)
    kind = _AUTOWARE_NAMES.get(str(info.get("projector_type")).strip().lower())
    if kind is None:
        raise InputError(
            f"{path}: projector_type must be Local, MGRS, LocalCartesianUTM, LocalCartesian or "
            f"TransverseMercator, not {info.get('projector_type')!r}"
        )
    if kind in ("local", "mgrs"):
        grid = _MGRS_GRID.fullmatch("".join(str(info.get("mgrs_grid")).upper().split()))
        return Projection(kind, zone=int(grid[1]), square=grid[2]) if grid else Projection(kind)
    try:
        origin = float(info["map_origin"]["latitude"]), float(info["map_origin"]["longitude"])
        projection = Projection(kind, origin, float(info.get("scale_factor", _UTM_SCALE)))
    except (KeyError, TypeError, ValueError, OverflowError, InputError) as error:
        raise InputError(
            f"{path}: map_origin needs a latitude and a longitude in degrees, and scale_factor is a number"
        ) from error
    if not 0.5 < projection.scale < 2:
        raise InputError(f"{path}: scale_factor must be near 1, not {projection.scale}")
    return projection


def _utm_zone(latitude: float, longitude: float) -> int:
    if 56 <= latitude < 64 and 3 <= longitude < 12:
        return 32  # Norway
    if latitude >= 72 and 0 <= longitude < 42:
        return 31 + 2 * int((longitude + 3) // 12)  # Svalbard
    return int((longitude + 180) // 6) % 60 + 1
