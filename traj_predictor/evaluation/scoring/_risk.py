"""Scoring the risk on a bag: would the plan, as it stood, have touched anyone where they then went?"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core._bodies import Footprint, body_outlines
from traj_predictor.core.arrays import Bools, Floats, Points, as_points
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.core.risk import Risk
from traj_predictor.evaluation._risk_metrics import risk_metrics
from traj_predictor.evaluation.scoring.summary import Summary
from traj_predictor.stages._paths import directions
from traj_predictor.stages.agent._contacts import closest_approach
from traj_predictor.stages.risk.stage import RiskSettings

TITLE = "Risk of contact"
METRICS = ("cases", "contacts", "share_hit", "mean_risk", "brier", "false_alarms", "unknown", "unforeseeable")

Outcomes = dict[str, Any]
"""The `horizon`, `counts` of what was not scored, and for each frame that was: `probabilities` and `hits`."""


@dataclass
class _Open:
    """A risk whose horizon has not passed."""

    risk: Risk
    time: int  # ns
    touched: set[str]


@dataclass(frozen=True)
class _Bodies:
    """N agents on their way from one frame to the next."""

    starts: Points  # (N,) m
    moves: Points  # (N,) m; 0 for one who is new
    axes: Points  # (N,) the way that it faces
    cores: Points  # (N,) m: see `body_outlines`
    radii: Floats  # (N,) m

    @classmethod
    def between(cls, before: GroundPredictions, now: GroundPredictions) -> "_Bodies":
        """Those of `now`."""
        earlier = dict(zip(before.ids, as_points(before.positions[:, :2]), strict=True))
        ends = as_points(now.positions[:, :2])
        starts = np.array(
            [earlier.get(track, end) if track else end for track, end in zip(now.ids, ends, strict=True)]
        )
        given = np.exp(1j * np.nan_to_num(now.headings))
        axes = np.where(np.isfinite(now.headings), given, directions(ends - starts + 1e-6))
        return cls(starts, ends - starts, axes, *body_outlines(now.labels, now.extents))


class RiskScorer:
    """Takes the agent stage's predictions, whose positions are the truth, and the risks that follow them."""

    def __init__(self, settings: RiskSettings) -> None:
        self._settings, self._footprint = settings, Footprint.of(settings.radius, settings.footprint)
        self._last: tuple[int, GroundPredictions] | None = None
        self._open: list[_Open] = []
        self._scored: list[tuple[float, bool]] = []
        self._counts: Counter[str] = Counter()

    def add(self, event: object, received: int) -> None:
        """Take an event that arrived at `received` ns. Kinds of no use are ignored."""
        if isinstance(event, GroundPredictions):
            self._observe(event.stamp or received, event)
        elif isinstance(event, Risk) and event.unknown:
            self._counts["unknown"] += 1
        elif isinstance(event, Risk):
            self._open.append(_Open(event, event.stamp or received, set()))

    def finish(self) -> Outcomes:
        """At the end of the recording."""
        self._cut()
        return {
            "horizon": self._settings.horizon,
            "counts": dict(self._counts),
            "probabilities": [round(probability, 6) for probability, _ in self._scored],
            "hits": [hit for _, hit in self._scored],
        }

    def _cut(self) -> None:
        self._counts["unscored"] += len(self._open)
        self._open = []

    def _observe(self, time: int, now: GroundPredictions) -> None:
        (earlier, before), self._last = self._last or (time, now), (time, now)
        if before.frame != now.frame or not 0 <= time - earlier <= self._settings.tracks_timeout * 1e9:
            self._cut()
        if self._open and len(now):
            bodies = _Bodies.between(before, now)
            for each in self._open:
                seconds = (earlier - each.time) * 1e-9, (time - each.time) * 1e-9
                each.touched.update(
                    now.ids[row] for row in np.flatnonzero(self._touch(each.risk, seconds, bodies))
                )
        while self._open and time - self._open[0].time >= self._settings.horizon * 1e9 - 1e6:
            done = self._open.pop(0)
            hit = bool(done.touched.intersection(done.risk.contacts.ids))
            self._counts["unforeseeable"] += bool(done.touched) and not hit
            self._scored.append((float(done.risk.probabilities[-1]), hit))

    def _touch(self, risk: Risk, seconds: tuple[float, float], bodies: _Bodies) -> Bools:
        """(N,): who touches the robot between two frames, which are so many seconds after the risk's."""
        times = risk.step * np.arange(len(risk.path))
        within = np.clip(seconds, 0, times[-1])
        shares = (within - seconds[0]) / max(seconds[1] - seconds[0], 1e-9)
        robot = np.interp(within, times, as_points(risk.path[:, :2]))
        offsets = closest_approach(bodies.starts[:, None] + bodies.moves[:, None] * shares - robot)[:, 0]
        heading = np.exp(1j * np.interp(within[1], times, np.unwrap(risk.headings)))
        back = np.where(bodies.cores == 0, heading, bodies.axes).conj()
        return self._footprint.gaps((offsets * back)[None], heading * back, bodies.cores, bodies.radii)[0] < 0


def risk_summary(bags: list[Outcomes]) -> Summary:
    """What `--json` prints for the risk stage."""
    probabilities, hits = (
        np.array([each for bag in bags for each in bag[key]]) for key in ("probabilities", "hits")
    )
    counts = {
        name: sum(bag["counts"].get(name, 0) for bag in bags)
        for name in ("unknown", "unscored", "unforeseeable")
    }
    return {
        "horizon": bags[0]["horizon"],
        **(risk_metrics(probabilities, hits) if len(hits) else {"cases": 0}),
        **counts,
    }


def headline(metrics: Summary) -> str:
    """The stated risk beside what happened."""
    if not metrics["cases"]:
        return f"nothing could be scored: {' '.join(omissions(metrics))}"
    return (
        f"{metrics['horizon']:g} s ahead, {metrics['cases']} frames: "
        f"the mean risk was {100 * metrics['mean_risk']:.1f} %, "
        f"and the plan would have touched someone in {100 * metrics['share_hit']:.1f} %"
    )


def omissions(metrics: Summary) -> Iterator[str]:
    """What the figures leave out."""
    for name, words in (
        ("unknown", "times the risk was unknown"),
        ("unscored", "frames had no tracks until the horizon"),
        ("unforeseeable", "plans would have touched only someone who was not tracked yet"),
    ):
        if metrics[name]:
            yield f"{metrics[name]} {words}."


def tables(metrics: Summary) -> list[tuple[list[str], list[list[str]]]]:
    """Each with its heading and its rows."""
    if not metrics["cases"]:
        return []
    alarms = "" if metrics["false_alarms"] is None else str(metrics["false_alarms"])
    overall = [str(metrics["cases"]), str(metrics["contacts"]), f"{metrics['brier']:.3f}", alarms]
    bins = [
        [f"{100 * row['mean_risk']:.1f} %", str(row["cases"]), f"{100 * row['share_hit']:.1f} %"]
        for row in metrics["reliability"]
    ]
    return [
        (["Frames", "With contact", "Brier score", "False alarms at 90 % recall"], [overall]),
        (["Stated risk", "Frames", "Contact followed"], bins),
    ]
