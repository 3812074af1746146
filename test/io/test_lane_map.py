"""Lanelet2 maps, against the `lanelet2` package as the reference."""

import re
import shutil

import numpy as np
import pytest
from pyproj import Proj

from support.maps import osm_text, write_map
from support.requirements import missing
from traj_predictor.core.errors import InputError
from traj_predictor.core.polylines import Polylines
from traj_predictor.io.maps import lanelets, osm
from traj_predictor.io.maps.load import MapSettings, load_lanes
from traj_predictor.io.maps.projection import Projection

KARLSRUHE = (49.0035, 8.4243)
MAPS = {
    "autoware_test_map": (35.9033, 139.9337),
    "autoware_intersection": (35.2289, 138.8067),
    "autoware_right_hand": (35.2247, 138.8040),
    "mapping_example": KARLSRUHE,
}


@pytest.fixture(scope="module")
def lanelet2():
    try:
        import lanelet2
    except ImportError:
        missing("the lanelet2 wheel")
    return lanelet2


def name_of(lanelet):
    return f"{lanelet.id}:reversed" if lanelet.inverted() else str(lanelet.id)


def line_of(points):
    return Polylines([np.array([(point.x, point.y) for point in points])])


def distances(line, points):
    return np.linalg.norm(line.nearest_places(points, 4)[3], axis=-1).min(1)


def named_edges(lanes, kind):
    return {(lanes.ids[first], lanes.ids[second]) for first, second in lanes.edges[kind]}


@pytest.mark.parametrize(("name", "origin"), MAPS.items())
def test_a_real_map_agrees_with_the_reference(data, lanelet2, name, origin):
    path = data / "lanelet2" / f"{name}.osm"
    lanes = load_lanes(MapSettings(str(path), origin=origin))
    theirs, _ = lanelet2.io.loadRobust(
        str(path), lanelet2.projection.UtmProjector(lanelet2.io.Origin(*origin))
    )
    rules = lanelet2.traffic_rules.create("de", "vehicle")
    graph = lanelet2.routing.RoutingGraph(theirs, rules)
    usable = [each for one in theirs.laneletLayer for each in (one, one.invert()) if rules.canPass(each)]
    assert sorted(lanes.ids) == sorted(map(name_of, usable))

    relations = {
        "successor": graph.following,
        "predecessor": graph.previous,
        "left": lambda each: [graph.left(each), graph.adjacentLeft(each)],
        "right": lambda each: [graph.right(each), graph.adjacentRight(each)],
    }
    for kind, others in relations.items():
        expected = {(name_of(each), name_of(other)) for each in usable for other in others(each) if other}
        assert named_edges(lanes, kind) == expected, kind

    gaps, off_centre = [], {"ours": [], "theirs": []}
    for each in usable:
        ours = lanes.centrelines[lanes.ids.index(name_of(each))]
        left, right, reference = map(line_of, (each.leftBound, each.rightBound, each.centerline))
        assert np.abs(ours[[0, -1]] - reference.sampled(2)[0]).max() < 1e-3
        gaps.append(distances(reference, ours))
        for whose, points in {"ours": ours, "theirs": reference.sampled(len(ours))[0]}.items():
            off_centre[whose].append(np.abs(distances(left, points) - distances(right, points)) / 2)
    # The reference joins the middles of node pairs, so it cuts corners where a border has few nodes.
    gaps, ours, theirs = map(np.concatenate, (gaps, *off_centre.values()))
    assert np.median(gaps) < 0.03
    assert np.mean((gaps < 0.3) | (ours < theirs)) > 0.95


@pytest.mark.parametrize("name", list(MAPS)[:3])
def test_autoware_maps_give_the_same_lanes_from_local_coordinates_and_by_mgrs(data, tmp_path, name):
    shutil.copy(data / "lanelet2" / f"{name}.osm", tmp_path / "lanelet2_map.osm")
    local = load_lanes(MapSettings(str(tmp_path)))
    (tmp_path / "map_projector_info.yaml").write_text("projector_type: MGRS\nmgrs_grid: 54SUE\n")
    projected = load_lanes(MapSettings(str(tmp_path)))
    assert 0 < np.abs(projected.sampled(5) - local.sampled(5)).max() < 0.02


@pytest.mark.parametrize("origin", [KARLSRUHE, (-33.9, 151.2), (60.4, 5.3), (78.2, 15.6), (37.8, -122.4)])
@pytest.mark.parametrize(
    ("kind", "projector"),
    [
        ("utm", "UtmProjector"),
        ("local_cartesian", "LocalCartesianProjector"),
        ("mercator", "MercatorProjector"),
    ],
)
def test_projections_agree_with_the_reference(lanelet2, origin, kind, projector):
    theirs = getattr(lanelet2.projection, projector)(lanelet2.io.Origin(*origin))
    degrees = origin + np.random.default_rng(0).uniform(-0.02, 0.02, (10, 2))
    points = [theirs.forward(lanelet2.core.GPSPoint(*each, 0)) for each in [origin, *degrees]]
    expected = np.array([(point.x, point.y) for point in points])
    assert np.abs(Projection(kind, origin).metres(degrees) - (expected[1:] - expected[0])).max() < 0.01


def test_transverse_mercator_is_utm_on_a_zone_s_meridian_and_takes_its_scale(tmp_path):
    degrees, origin = np.array([(49.01, 9.02)]), (49.0, 9.0)
    utm = Projection("utm", origin).metres(degrees)
    assert Projection("transverse_mercator", origin).metres(degrees) == pytest.approx(utm)
    assert Projection("transverse_mercator", origin, 1.0).metres(degrees) == pytest.approx(utm / 0.9996)


def test_the_projector_info_gives_the_origin(data, tmp_path):
    path = shutil.copy(data / "lanelet2" / "mapping_example.osm", tmp_path)
    info = "projector_type: LocalCartesianUTM\nmap_origin: {latitude: 49.0035, longitude: 8.4243}\n"
    (tmp_path / "map_projector_info.yaml").write_text(info)
    expected = load_lanes(MapSettings(path, origin=KARLSRUHE))
    assert np.array_equal(load_lanes(MapSettings(path)).sampled(3), expected.sampled(3))


@pytest.mark.parametrize(
    ("info", "words"),
    [
        ("projector_type: Lambert", "projector_type must be"),
        ("projector_type: LocalCartesian", "map_origin needs"),
        ("projector_type: LocalCartesian\nmap_origin: {latitude: 139, longitude: 35}", "map_origin needs"),
        (
            "projector_type: TransverseMercator\nmap_origin: {latitude: 1, longitude: 2}\nscale_factor: 0",
            "near 1",
        ),
    ],
)
def test_a_broken_projector_info_is_refused(tmp_path, info, words):
    (tmp_path / "map_projector_info.yaml").write_text(info)
    with pytest.raises(InputError, match=words):
        load_lanes(MapSettings(str(write_map(tmp_path))))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</osm>", "", "not valid XML"),
        ("<osm>", "<gpx>", "holds <gpx>"),
        ("<osm>", '<!DOCTYPE osm [<!ENTITY a "b">]><osm>', "entity"),
        ("<osm>", "<osm>" + "<a>" * 100, "nested"),
        ('<node id="1"', '<node id="1" action="delete"', "the node 1, which is missing"),
        ('<node id="1"', "<node", "the attribute 'id' is missing"),
        ('<way id="1"', '<way id="x"', "the way 1, which is missing"),
        ('role="left"', 'role="other"', "the left line of the lanelet"),
        ('v="lanelet"', 'v="route"', "no lanelet for vehicles"),
        ('k="local_x" v="0.0"', 'k="local_x" v="0,5"', "'0,5' is not a number"),
        ('k="local_x" v="0.0"', 'k="local_x" v="inf"', "no usable local_x"),
        ('k="local_x" v="0.0"', 'k="local_x" v="9e7"', "stray node"),
    ],
)
def test_a_broken_map_is_refused_with_its_cause(tmp_path, old, new, words):
    assert old in osm_text()
    (tmp_path / "map.osm").write_text(osm_text().replace(old, new))
    with pytest.raises(InputError, match=words) as refusal:
        load_lanes(MapSettings(str(tmp_path)))
    assert "map.osm" in str(refusal.value)


def test_maps_past_the_limits_are_refused(tmp_path, monkeypatch):
    settings = MapSettings(str(write_map(tmp_path)))
    monkeypatch.setattr(lanelets, "MAX_LANES", 2)
    with pytest.raises(InputError, match="the limit is 2"):
        load_lanes(settings)
    monkeypatch.setattr(osm, "MAX_MAP_BYTES", 100)
    with pytest.raises(InputError, match="larger than"):
        load_lanes(settings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_saved_on_windows_reads_alike(tmp_path, encoding):
    clean = load_lanes(MapSettings(str(write_map(tmp_path))))
    (tmp_path / "map.osm").write_bytes(osm_text().replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(load_lanes(MapSettings(str(tmp_path))).sampled(4), clean.sampled(4))


def write_mgrs_map(folder, zone, corner, shift, local=False):
    """The generated map, moved by `shift` from a corner in UTM. Only with `local` does it keep local_x."""

    def node(found):
        x, y = float(found[1]) + shift[0], float(found[2]) + shift[1]
        longitude, latitude = project(corner[0] + x, corner[1] + y, inverse=True)
        tags = f'<tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/>' if local and x > shift[0] else ""
        return f'lat="{latitude:.11f}" lon="{longitude:.11f}">{tags}'

    project = Proj(f"+proj=utm +ellps=WGS84 +zone={zone}")
    pattern = r'lat="" lon=""><tag k="local_x" v="(.*?)"/><tag k="local_y" v="(.*?)"/>'
    expected = load_lanes(MapSettings(str(write_map(folder)))).sampled(4) + shift
    (folder / "map.osm").write_text(re.sub(pattern, node, osm_text()))
    return expected


@pytest.mark.parametrize("shift", [(-50, 5e4), (99_990, 5e4), (5e4, -4), (5e4, 100_010), (-70, -3)])
@pytest.mark.parametrize(
    ("grid", "zone", "corner"),
    [
        ("54SUE", 54, (3e5, 39e5)),  # Tokyo
        ("32UMV", 32, (4e5, 54e5)),  # Karlsruhe
        ("31udq", 31, (4e5, 54e5)),  # Paris
        ("56H LH", 56, (3e5, -38e5)),  # Sydney
        ("4QFJ", 4, (6e5, 23e5)),  # Honolulu
        ("17TPJ", 17, (6e5, 48e5)),  # Toronto
    ],
)
def test_a_map_across_the_border_of_its_mgrs_square_is_in_the_named_one(
    tmp_path, caplog, grid, zone, corner, shift
):
    expected = write_mgrs_map(tmp_path, zone, corner, shift)
    (tmp_path / "map_projector_info.yaml").write_text(f"projector_type: MGRS\nmgrs_grid: {grid}\n")
    assert load_lanes(MapSettings(str(tmp_path))).sampled(4) == pytest.approx(expected, abs=0.02)
    assert "mgrs_grid" not in caplog.text


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("grid", [None, "", "mgrs_grid: 54SVE", "mgrs_grid: 53SUE", "mgrs_grid: 54S"])
def test_without_a_grid_that_fits_an_mgrs_map_is_in_its_own_square(tmp_path, caplog, grid, local):
    expected = write_mgrs_map(tmp_path, 54, (3e5, 39e5), (81_000, 49_000), local)
    if grid is not None:
        (tmp_path / "map_projector_info.yaml").write_text(f"projector_type: MGRS\n{grid}\n")
    assert load_lanes(MapSettings(str(tmp_path))).sampled(4) == pytest.approx(expected, abs=0.02)
    assert ("no lane lies in the square of mgrs_grid" in caplog.text) == str(grid).endswith("E")


@pytest.mark.parametrize("info", ["", "projector_type: MGRS\nmgrs_grid: 54SUE"])
def test_latitudes_and_longitudes_of_zero_mean_a_local_map(tmp_path, info):
    expected = load_lanes(MapSettings(str(write_map(tmp_path)))).sampled(4)
    (tmp_path / "map.osm").write_text(osm_text().replace('lat="" lon=""', 'lat="0" lon="0.0"'))
    if info:
        (tmp_path / "map_projector_info.yaml").write_text(info)
    assert np.array_equal(load_lanes(MapSettings(str(tmp_path))).sampled(4), expected)


def test_a_data_set_s_map_around_latitude_and_longitude_zero_needs_its_origin(tmp_path):
    write_mgrs_map(tmp_path, 31, (166_021, 0), (0, 0))
    with pytest.raises(InputError, match=r"no local_x and local_y: set map\.origin"):
        load_lanes(MapSettings(str(tmp_path)))
