"""Scoring some frames at once, when their future has been observed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.predictions import KALMAN
from traj_predictor.evaluation.metrics import ranking_figures
from traj_predictor.evaluation.scoring.forecast import Forecast, Frame, joined
from traj_predictor.evaluation.scoring.protocols import CONSTANT_VELOCITY, BoxRules, Figures, Rules
from traj_predictor.evaluation.scoring.results import OURS, THEIRS, WORST_CASES, YOUNG, Case, StageResult
from traj_predictor.evaluation.scoring.tally import GROUPS
from traj_predictor.evaluation.scoring.timeline import CODES, REASONS, SCORED, Timeline

UNKNOWN = "unknown"
BINS = {
    "range": ((10, 20, 40), "m"),
    "ego_speed": ((0.5, 3, 8, 15), "m/s"),
    "track_age": ((0.2, YOUNG, 1), "s"),
    "height": ((50, 100, 200, 400), "px"),
}
"""The edges between slices, and their unit."""


def bin_names(kind: str) -> list[str]:
    """The slices of one of the `BINS`, in their order."""
    edges, unit = BINS[kind]
    inner = [f"{low:g}-{high:g} {unit}" for low, high in zip((0, *edges), edges, strict=False)]
    return [*inner, f"over {edges[-1]:g} {unit}", UNKNOWN]


class Batch:
    """The N cases that can be scored among the rows of some frames, which begin at row `first`."""

    def __init__(self, frames: Sequence[Frame], first: int, timeline: Timeline, rules: Rules) -> None:
        self._frames, self._timeline, self._rules = frames, timeline, rules
        forecast = joined([frame.forecast for frame in frames])
        self._reasons = timeline.reasons[first : first + len(forecast.best)].copy()
        self._reasons[(self._reasons == SCORED) & ~forecast.whole()] = CODES["not_finite"]
        self.scored = self._reasons == SCORED  # by row
        self._rows = first + np.flatnonzero(self.scored)
        self._ours = forecast.take(self.scored)
        self._frame_of = np.repeat(np.arange(len(frames)), [len(each.ids) for each in frames])[self.scored]
        self.times: list[int] = [frames[index].time for index in self._frame_of.tolist()]  # N in ns
        self.ids, self._labels, self._models = map(self._texts, ("ids", "labels", "models"))

    def count_unscored(self, result: StageResult) -> None:
        counts = np.bincount(self._reasons[~self.scored], minlength=len(REASONS)).tolist()
        result.unscored.update(
            {reason: count for reason, count in zip(REASONS, counts, strict=True) if count}
        )

    def score(self, result: StageResult, tracks: Ints, place: Case) -> None:
        """Add the cases, which are of (N,) numbered tracks. `place` is kept with each of the worst."""
        rules, ours = self._rules, self._ours
        past, lengths = self._timeline.past(self._rows)
        ages = 1e-6 - rules.past_times[-lengths]
        forecasts = {
            OURS: ours,
            CONSTANT_VELOCITY: rules.constant_velocity(past, lengths),
            KALMAN: rules.kalman(self._frames, self.scored, past, lengths),
        }
        by_horizon = self._metrics(forecasts, self._truth)
        for last, metrics in zip(rules.horizons, by_horizon, strict=True):
            result.tally.add(metrics, tracks % GROUPS, {"horizon": f"{round(rules.times[last], 3):g} s"})
        ranking = ranking_figures(rules.middles(ours.points), ours.probabilities, rules.middles(self._truth))
        metrics = by_horizon[-1] | {f"likeliest.{name}": values for name, values in ranking.items()}
        ranked = [f"{who}.{rules.metric}" for who in forecasts]
        result.tally.add(metrics, tracks % GROUPS, {"all": "", **self._slices(past[:, -1], ages)}, ranked)
        result.modes = max(result.modes, int(ours.modes.max()))

        errors = metrics[f"{OURS}.{rules.metric}"]
        for young, count in WORST_CASES.items():
            rows = np.flatnonzero(((ages < YOUNG) == young) & (errors > result.least_kept(young)))
            rows = rows[np.argsort(-errors[rows], kind="stable")]
            cases = [
                self._case(row, past[row, -lengths[row] :], forecasts)
                | {"track": int(tracks[row]), "error": float(errors[row]), "young": young, **place}
                for row in rows[np.sort(np.unique(tracks[rows], return_index=True)[1])][:count].tolist()
            ]
            result.keep_worst(cases)

    def compare(self, result: StageResult, tracks: Ints, cases: Ints, theirs: Forecast) -> None:
        """Add another predictor's forecast for some cases. Ours is cut to the same number of modes."""
        forecasts = {OURS: self._ours.take(cases).likeliest(theirs.modes), THEIRS: theirs}
        names = {"against": "", "against_class": [self._labels[case] for case in cases.tolist()]}
        metrics = self._metrics(forecasts, self._truth[cases])[-1]
        ranked = [f"{who}.{self._rules.metric}" for who in forecasts]
        result.tally.add(metrics, tracks[cases] % GROUPS, names, ranked)
        result.shared_modes = max(result.shared_modes, int(theirs.modes.max()))

    @cached_property
    def _truth(self) -> Floats:
        return self._timeline.future(self._rows)

    def _metrics(self, forecasts: dict[str, Forecast], truth: Floats) -> list[Figures]:
        by_horizon: list[Figures] = [{} for _ in self._rules.horizons]
        for who, forecast in forecasts.items():
            for columns, metrics in zip(by_horizon, self._rules.figures(forecast, truth), strict=True):
                columns.update({f"{who}.{name}": values for name, values in metrics.items()})
        return by_horizon

    def _slices(self, present: Floats, ages: Floats) -> dict[str, list[str]]:
        measures = {
            "range": np.concatenate([frame.ranges for frame in self._frames])[self.scored],
            "ego_speed": np.array([frame.speed for frame in self._frames])[self._frame_of],
            "track_age": ages,
        }
        if isinstance(self._rules, BoxRules):
            measures["height"] = present[:, 3] - present[:, 1]
        slices = {"class": self._labels, "model": self._models}
        for kind, values in measures.items():
            bins = np.where(np.isnan(values), -1, np.searchsorted(BINS[kind][0], values, "right"))
            slices[kind] = np.array(bin_names(kind), object)[bins].tolist()
        return slices

    def _texts(self, name: str) -> list[str]:
        texts = np.array([text for frame in self._frames for text in getattr(frame, name)], object)
        return list(texts[self.scored])

    def _case(self, row: int, past: Floats, forecasts: dict[str, Forecast]) -> Case:
        real = self._ours.probabilities[row] > 0
        paths = {who: forecast.best[row] for who, forecast in forecasts.items()}
        paths |= {"past": past, "truth": self._truth[row], "modes": self._ours.points[row, real]}
        return {
            "stamp": self.times[row],
            "received": self._frames[self._frame_of[row]].received,
            "id": self.ids[row],
            "label": self._labels[row],
            "model": self._models[row],
            "paths": {name: path.astype(float).round(3).tolist() for name, path in paths.items()},
        }
