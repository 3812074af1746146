"""Keeps predictions until their truth arrives, and corrects new ones by what that has taught."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core._kernels import Ints1, Points2, kernel
from traj_predictor.core._scalars import direction
from traj_predictor.core._steps import Found, Step
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.stages._adapt.blend import Blend, Forecast
from traj_predictor.stages._adapt.evidence import USUAL_WINDOW, Cases, Evidence
from traj_predictor.stages._adapt.places import Places
from traj_predictor.stages._adapt.spread import Keepable, Spread, SpreadLesson
from traj_predictor.stages._adapt.subjects import Subjects, velocity_over

Positions = Callable[[Floats], tuple[Points, Ints]]
"""From (T,) rising seconds before now: where a frame's N tracks were, and how many times each covers."""

_KNOTS = np.array([1 / 6, 1 / 3, 5 / 8, 1])  # shares of the horizon at which it learns
_MAIN_KNOT = 2  # the one that is shown, and at which places are remembered
_LESSONS = 12  # in one horizon: closer predictions would only repeat each other
_EARLY = 2_000_000  # ns by which a frame may come too soon, and still be due


@dataclass(frozen=True)
class Correction:
    """For N tracks at T steps: each point moves by `shifts * axes`."""

    shifts: Points  # (N, T) along the best path, and across it
    axes: Points  # (N, T) unit vectors along it
    evidence: Evidence
    places: Points  # (N,) in the first frame's coordinates
    velocities: Points  # (N,) likewise


@dataclass
class _Lesson:
    """One frame's predictions, in the coordinates of that time."""

    time: int  # ns
    keys: list[str]
    to_first: Step
    spread: SpreadLesson
    correction: Correction | None
    unbroken: Bools  # (N,) the tracks that have lasted since
    errors: list[Points] = field(default_factory=list)  # (R,) for each knot whose truth has come


class Adaptation:
    """One stage's learning. Call `observe` with every frame, and `remember` with its predictions."""

    def __init__(self, times: Floats, sample_step: float, *, on_ground: bool = True) -> None:
        """For (T,) future times and a history's step, in seconds.

        On the ground, each track has its own axes and places are remembered. A picture's axes serve all.
        """
        nearest, order = np.abs(times[:, None] - _KNOTS * times[-1]).argmin(0), np.arange(len(_KNOTS))
        self._steps = np.maximum.accumulate(nearest - order) + order  # distinct, also with few steps
        self._knots, self._sample_step, self._on_ground = times[self._steps], sample_step, on_ground
        self._interval = round(times[-1] / _LESSONS * 1e9)
        knots = np.append(0, self._knots)
        self._smoothly = make_interp_spline(knots, np.eye(len(knots)), bc_type="natural")(times).T[1:]
        self._evenly = np.array([np.interp(times, self._knots, each) for each in np.eye(len(self._knots))])
        self.clear()

    @property
    def wants_lesson(self) -> bool:
        """Whether the newest frame is one to `remember`."""
        return self._wanted

    def pass_over(self) -> None:
        """Do without the newest frame."""
        self._wanted = False

    def clear(self) -> None:
        """Forget all that was learned."""
        self._blend, self._spread = Blend(self._knots, self._sample_step), Spread(len(self._knots))
        self._time, self._due, self._turn = 0, 0, 0
        self.leave_frame()

    def leave_frame(self) -> None:
        """Forget what is tied to coordinates."""
        self._lessons: list[_Lesson] = []
        self._places, self._to_first, self._wanted = Places(len(self._knots)), Step(), False

    def move(self, found: Found) -> None:
        """Follow a jump of the tracks' frame."""
        self._to_first = found.step.undone().then(self._to_first)
        if found.large:  # predictions that were made before it was noticed took it for motion
            self._lessons = [each for each in self._lessons if each.time < found.time]

    def observe(self, time: int, keys: list[str], positions: Positions) -> None:
        """Take the frame at `time` ns, and learn from every prediction whose truth it brings."""
        self._time, self._wanted = time, bool(keys) and time >= self._due - _EARLY
        ages = [(time - each.time + _EARLY) * 1e-9 for each in self._lessons]
        knots = self._knots.tolist()
        due = [
            (lesson, knot)
            for lesson, age in zip(self._lessons, ages, strict=True)
            for knot in range(len(lesson.errors), bisect_left(knots, age))
        ]
        if due and keys:
            self._learn(due, {key: row for row, key in enumerate(keys)}, positions)
        elif due:
            self._lessons = [each for each in self._lessons if all(each is not other for other, _ in due)]
        self._lessons = [each for each in self._lessons if len(each.errors) < len(self._knots)]

    def correction(self, subjects: Subjects, forecast: Forecast) -> Correction:
        """What the blend makes of a model's paths."""
        steps, blend, to_first = self._steps, self._blend, self._to_first
        groups, count = blend.groups(subjects, forecast.held), len(subjects.keys)
        axes, velocities = _courses(
            subjects.past, subjects.counts, forecast.best, self._sample_step, self._on_ground
        )
        places, velocities = to_first.of(subjects.past[:, -1]), velocities * to_first.turn
        errors = np.zeros((count, len(steps)), complex)
        if self._on_ground:
            rows = np.flatnonzero(subjects.moving)
            errors[rows] = self._places.errors(groups[rows], places[rows], velocities[rows]) / to_first.turn
        tracks = (
            subjects.past,
            subjects.counts,
            subjects.units,
            subjects.moving,
            np.full(count, subjects.stated),
            groups,
        )
        evidence = blend.evidence(
            Cases(*tracks, forecast.best[:, steps], forecast.mean[:, steps], axes[:, steps], errors)
        )
        shifts = np.zeros_like(forecast.best)
        shifts[evidence.rows] = blend.shifts(evidence) @ self._smoothly * subjects.units[evidence.rows, None]
        shifts[forecast.held] = np.minimum(shifts[forecast.held].real, 0)
        return Correction(shifts, axes, evidence, places, velocities)

    def spread_factors(self, subjects: Subjects) -> Floats:
        """(N, T) for the standard deviations."""
        return self._spread.factors(subjects) @ self._evenly

    def remember(
        self,
        subjects: Subjects,
        regions: Keepable,
        correction: Correction | None = None,
        rows: Ints | None = None,
    ) -> None:
        """Keep the newest frame's predictions, if one is wanted. `regions` may be of only some `rows`."""
        rows = np.arange(len(subjects.keys)) if rows is None else rows
        if not self._wanted or not len(rows):
            return
        # A frame's delay is taken from the next wait, so that any frame rate gives as many lessons.
        on_time = self._time - self._due < self._interval
        self._wanted, self._due = False, (self._due if on_time else self._time) + self._interval
        spread = self._spread.lesson(subjects, rows, regions, self._steps, self._turn)
        unbroken = np.ones(len(subjects.keys), bool)
        self._lessons.append(_Lesson(self._time, subjects.keys, self._to_first, spread, correction, unbroken))
        self._turn += 1

    def figures(self) -> dict[str, str]:
        """What was learned, in words, for `/diagnostics`."""
        return self._blend.figures(_MAIN_KNOT) | self._spread.figures(_MAIN_KNOT)

    def _learn(self, due: list[tuple[_Lesson, int]], known: dict[str, int], positions: Positions) -> None:
        knots = [0.0, *self._knots.tolist()]
        spans = [
            [(each.time - self._time) * 1e-9 + time for time in knots[knot : knot + 2]] for each, knot in due
        ]
        times = sorted({time for span in spans for time in span})
        points, lengths = positions(np.array(times))
        for (lesson, knot), span in zip(due, spans, strict=True):
            rows, (since, now) = np.array([known.get(key, -1) for key in lesson.keys]), map(times.index, span)
            # A history that does not reach back to the knot before has restarted, as after a leap of its id.
            lesson.unbroken &= (rows >= 0) & (lengths[rows] >= len(times) - since)
            truth = self._to_first.then(lesson.to_first.undone()).of(points[rows, now])
            errors = np.zeros(0, complex)
            if lesson.correction:
                evidence = lesson.correction.evidence
                if knot == 0:
                    self._blend.note(evidence)
                lesson.unbroken = self._blend.learn(evidence, knot, truth, lesson.unbroken)
                errors = truth[evidence.rows] - evidence.best[:, knot]
            lesson.errors.append(errors)
            self._spread.learn(lesson.spread, knot, truth, lesson.unbroken)
            if lesson.correction and self._on_ground and knot == _MAIN_KNOT:
                self._remember_places(lesson, lesson.correction)
        self._blend.solve()

    def _remember_places(self, lesson: _Lesson, correction: Correction) -> None:
        """Many tracks end before the horizon, so the later errors are extrapolated."""
        evidence, growth = correction.evidence, self._knots[_MAIN_KNOT + 1 :] / self._knots[_MAIN_KNOT]
        errors = np.column_stack([*lesson.errors, lesson.errors[-1][:, None] * growth**1.5])
        own = np.flatnonzero(lesson.unbroken[evidence.rows])
        own = np.array(sorted(own, key=lambda row: lesson.keys[evidence.rows[row]]), np.intp)
        rows = evidence.rows[own]
        states = evidence.groups[own], correction.places[rows], correction.velocities[rows]
        self._places.add(*states, errors[own] * lesson.to_first.turn)


@kernel
def _courses(
    past: Points2, counts: Ints1, best: Points2, step: float, own_axes: bool
) -> tuple[Points, Points]:
    """The (N, T) axes of the best paths, and the (N,) velocities by which places are looked up."""
    axes, velocities = np.full(best.shape, 1 + 0j), np.empty(len(best), np.complex128)
    for row, path in enumerate(best):
        velocities[row], present = velocity_over(past[row], counts[row], USUAL_WINDOW, step), past[row, -1]
        for index in range(len(path) * own_axes):
            # A path that has come to rest faces the way that it came.
            move = path[index] - (path[index - 1] if index else present)
            ahead = direction(move + 0.1 * step * (path[index] - present + (path[-1] - present)))
            axes[row, index] = ahead if ahead else 1
    return axes, velocities
