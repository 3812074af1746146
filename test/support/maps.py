"""A generated Lanelet2 map: two lanes along x, of which the right one forks into a bend."""

import re

import numpy as np

WIDTH, RADIUS, FORK = 3.5, 30.0, 60.0  # m


def osm_text():
    def straight(start, end, y):
        return [(start, y), (end, y)]

    def bend(y):
        angles = np.linspace(0, np.pi / 2, 20)
        return [(FORK + (RADIUS + y) * np.sin(a), (RADIUS + y) * np.cos(a) - RADIUS) for a in angles]

    half = WIDTH / 2
    borders = {
        "right": (straight(0.0, FORK, half), straight(0.0, FORK, -half)),
        "left": (straight(0.0, FORK, 3 * half), straight(0.0, FORK, half)),
        "bend": (bend(half), bend(-half)),
        "onward": (straight(FORK, 400.0, 3 * half), straight(FORK, 400.0, half)),
    }
    nodes, ways, relations = {}, {}, []
    for number, lines in enumerate(borders.values(), 1):
        members = ""
        for role, line in zip(("left", "right"), lines, strict=True):
            way = tuple(nodes.setdefault(tuple(np.round(point, 6)), len(nodes) + 1) for point in line)
            members += f'<member type="way" role="{role}" ref="{ways.setdefault(way, len(ways) + 1)}"/>'
        relations.append(f'<relation id="{number}">{members}<tag k="type" v="lanelet"/></relation>')
    lines = [
        *(
            f'<node id="{number}" lat="" lon=""><tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/></node>'
            for (x, y), number in nodes.items()
        ),
        *(
            f'<way id="{number}">' + "".join(f'<nd ref="{node}"/>' for node in way) + "</way>"
            for way, number in ways.items()
        ),
        *relations,
    ]
    return "\n".join(["<osm>", *lines, "</osm>"])


def write_map(folder):
    (folder / "map.osm").write_text(osm_text())
    return folder / "map.osm"


CROSSWALK, STOP_LINE, FENCE = 40.0, 35.0, -6.0  # m: the x of the first two, and the y of the third
CAR_SIGNAL, WALK_SIGNAL = 901, 902


def junction_text(slope=0.0):
    """The same roads, rising along x, with a fence, a crosswalk, and signals for it and the right lane."""
    parts, ways = [], iter(range(500, 600))

    def way(points, kind="virtual"):
        number = next(ways)
        for index, (x, y) in enumerate(points):
            tags = f'<tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/>'
            parts.append(f'<node id="{number}{index}" lat="" lon="">{tags}</node>')
        nodes = "".join(f'<nd ref="{number}{index}"/>' for index in range(len(points)))
        parts.append(f'<way id="{number}">{nodes}<tag k="type" v="{kind}"/></way>')
        return number

    def rule(number):
        return f'<member type="relation" role="regulatory_element" ref="{number}"/>'

    # The borders are drawn in opposite directions, as editors allow.
    left, right = (
        way([(CROSSWALK - 2, -2), (CROSSWALK - 2, 5.5)]),
        way([(CROSSWALK + 2, 5.5), (CROSSWALK + 2, -2)]),
    )
    line = way([(STOP_LINE, -2), (STOP_LINE, 2)], "stop_line")
    way([(0, FENCE), (30, FENCE)], "fence")
    light = '<tag k="type" v="regulatory_element"/><tag k="subtype" v="traffic_light"/>'
    parts += [
        f'<relation id="900"><member type="way" role="left" ref="{left}"/>{rule(WALK_SIGNAL)}'
        f'<member type="way" role="right" ref="{right}"/>'
        '<tag k="type" v="lanelet"/><tag k="subtype" v="crosswalk"/></relation>',
        f'<relation id="{CAR_SIGNAL}"><member type="way" role="ref_line" ref="{line}"/>{light}</relation>',
        f'<relation id="{WALK_SIGNAL}">{light}</relation>',
    ]
    text = osm_text().replace('<relation id="1">', f'<relation id="1">{rule(CAR_SIGNAL)}')
    text = text.replace("</osm>", "\n".join([*parts, "</osm>"]))
    return re.sub(
        r'<tag k="local_x" v="(.*?)"/>', lambda x: f'{x[0]}<tag k="ele" v="{slope * float(x[1])}"/>', text
    )


def write_junction(folder, slope=0.0):
    (folder / "junction.osm").write_text(junction_text(slope))
    return folder / "junction.osm"
