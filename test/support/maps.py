"""A generated Lanelet2 map: two lanes along x, of which the right one forks into a bend."""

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
