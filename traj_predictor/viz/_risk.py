"""The plan, coloured by its risk, and the agent that threatens it: from above, and as RViz markers."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, pairs
from traj_predictor.core.risk import Risk
from traj_predictor.core.text import printable
from traj_predictor.io.fields import Fields, Outgoing, header
from traj_predictor.viz.canvas import Canvas
from traj_predictor.viz.markers import _ADD, _DELETE, _LINE_STRIP, MARKER_ARRAY, _pose, _xyz
from traj_predictor.viz.views import PlaneView

_LEVELS = (0.0, 0.15, 0.5)  # probabilities
_COLOURS = np.array([(40, 200, 110), (255, 210, 40), (255, 50, 50)])  # at those
_WHITE = (255, 255, 255)
_RING = 0.7 * pairs(np.exp(1j * np.linspace(0, 2 * np.pi, 25)))  # m
_SPHERE, _TEXT = 2, 9  # Marker's types
_MARKERS = ("plan", "label", "threat", "contact")
_LIFT, _LABEL_HEIGHT = 0.08, 2.2  # m
_ID_LENGTH = 8


def risk_colours(probabilities: Floats) -> Ints:
    """(T, 3) RGB: from green through yellow to red."""
    return np.stack([np.interp(probabilities, _LEVELS, channel) for channel in _COLOURS.T], -1).astype(int)


def caption(risk: Risk) -> str:
    """The risk, its cause and the speed limit in one line."""
    limit = f", limit {risk.speed_limit:.2f} m/s" * risk.limited
    if risk.probability is None:
        return f"risk unknown ({risk.unknown}){limit}"
    threat = "" if risk.id is None else f": id {printable(risk.id)[:_ID_LENGTH]} in {risk.time:.1f} s"
    return f"risk {100 * risk.probability:.0f} %{threat}{limit}"


def draw_risk(canvas: Canvas, view: PlaneView, risk: Risk) -> None:
    """On a panel from above."""
    colours = [(red, green, blue) for red, green, blue in risk_colours(risk.probabilities).tolist()]
    for step in range(1, len(colours)):
        canvas.line(view.pixels(risk.path[step - 1 : step + 1, :2]), colours[step], 6)
    if risk.id is not None:
        agent, place = risk.contacts.positions[0], risk.contacts.places[0]
        canvas.line(view.pixels(np.array([agent, place])), colours[-1], 1, 0.7)
        canvas.line(view.pixels(agent + _RING), colours[-1], 2.5)
        canvas.dot(view.pixels(place), _WHITE, 4)
    canvas.text(caption(risk), (8, 24), _WHITE)


def risk_markers(risk: Risk, lifetime: float) -> Outgoing:
    """A MarkerArray in the namespace `risk`, which RViz drops after `lifetime` seconds."""
    shown: dict[str, Fields] = {}
    if not risk.unknown:
        colours = [
            dict(zip("rgba", (*each, 1.0), strict=True))
            for each in (risk_colours(risk.probabilities) / 255).tolist()
        ]
        start = risk.path[0] + (0, 0, _LIFT)

        def marker(kind: int, position: Floats, size: float) -> Fields:
            return {
                "type": kind,
                "pose": _pose(position, 0.0),
                "scale": _xyz(np.full(3, size)),
                "color": colours[-1],
            }

        points = [_xyz(each) for each in risk.path - risk.path[0]]
        shown["plan"] = marker(_LINE_STRIP, start, 0.2) | {"points": points, "colors": colours}
        shown["label"] = marker(_TEXT, start + np.array([0, 0, _LABEL_HEIGHT]), 0.3) | {"text": caption(risk)}
        if risk.id is not None:
            agent, place = (
                np.append(each[0], start[2]) for each in (risk.contacts.positions, risk.contacts.places)
            )
            shown["threat"] = marker(_LINE_STRIP, agent, 0.12) | {
                "points": [{"x": x, "y": y} for x, y in _RING.tolist()]
            }
            shown["contact"] = marker(_SPHERE, place, 0.35)
    common = {
        "header": header(risk.stamp, risk.frame),
        "ns": "risk",
        "lifetime": header(round(lifetime * 1e9), "")["stamp"],
    }
    markers = [
        {**common, "id": number, "action": _ADD if name in shown else _DELETE, **shown.get(name, {})}
        for number, name in enumerate(_MARKERS)
    ]
    return Outgoing(MARKER_ARRAY, {"markers": markers})
