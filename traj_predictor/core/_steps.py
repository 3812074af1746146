"""Whether, and when, tracks follow a jump of their frame.

Tracks in `map` step with the localiser if the vehicle's own tracker makes them: at once, a frame sooner or
later, or bit by bit through a filter. Those of a roadside tracker do not. So a jump only says which step to
look for, and the tracks themselves say how much of it each frame has taken.
"""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Points
from traj_predictor.core.poses import moved, yaw_of

_MEMORY = 2_000_000_000  # ns of frames that are kept
_MOST_FRAMES, _MOST_AWAITED = 256, 8
_PATIENCE = 1_000_000_000  # ns for which a step is looked for after it was due
_HEAD_START = 350_000_000  # ns by which a tracker may know of a jump before we do
_SAMPLES, _SPACING = 6, 70_000_000  # earlier frames that give a track's velocity, and ns between them

_LEAST_NOISE = 0.015  # m
_JITTER_SHARE = 0.3  # of a tracker's stated deviation; the rest is a bias
_ACCELERATION = 1.0  # m/s², usual
_UNKNOWN_SPEED = 5.0  # m/s
# In negative log-likelihoods: the price of a step at another time than the expected one, and of part of one.
_SURPRISE, _PARTIAL = 4.0, 8.0
_TAILS = 4.0  # degrees of freedom of a track's error, so that one stray track decides nothing

# A step that no jump announces must be plain: every track is off by this much.
_PLAIN_DISTANCE, _PLAIN_DEVIATIONS = 0.45, 8.0  # m, and multiples of the track's noise
_PLAIN_FIT = 0.2  # share of each track's error that the common step may leave
_PLAIN_TURN = 0.8  # rad: two ids that are swapped look like half a turn


@dataclass(frozen=True)
class Step:
    """A change of coordinates on the ground, for points as complex numbers."""

    turn: complex = 1
    shift: complex = 0  # m

    def of(self, points: Points) -> Points:
        """The points in the new coordinates."""
        return self.turn * points + self.shift

    def of_pairs(self, points: Floats) -> Floats:
        """`of` for (S, 2) x and y."""
        return self.of(points[:, 0] + 1j * points[:, 1])[:, None].view(float)

    def then(self, other: "Step") -> "Step":
        """Both steps in a row."""
        return Step(other.turn * self.turn, other.turn * self.shift + other.shift)

    def part(self, share: float) -> "Step":
        """The step that takes every point this share of its way."""
        return Step(1 + share * (self.turn - 1), share * self.shift)

    def undone(self) -> "Step":
        """The inverse."""
        return Step(1 / self.turn, -self.shift / self.turn)


@dataclass(frozen=True)
class Found:
    """A step that the tracks took between the frame at `time` and the one before it."""

    time: int  # ns
    step: Step
    large: bool  # see `Jump`
    announced: bool  # by a jump; otherwise the tracks alone showed it


@dataclass
class _Frame:
    time: int  # ns
    keys: Sequence[str]
    points: Points  # (N,) m, in the newest coordinates
    deviations: Floats  # (N,) m, as stated


@dataclass
class _Awaited:
    step: Step  # what is left of it
    checked: int  # ns: frames up to this time have been examined
    due: int | None  # ns: it is expected in the first frame from this time on; None once that has come
    expires: int  # ns
    added: int  # ns: the newest frame when it was announced
    large: bool


class StepFinder:
    """Keeps the last frames of tracks, and finds in them the steps that it is told to expect."""

    def __init__(self) -> None:
        self._frames: list[_Frame] = []
        self._awaited: list[_Awaited] = []
        self._guess: Found | None = None  # the last step that the tracks alone showed
        self._refined: list[Found] = []
        self._place = np.zeros(3)  # m: where the tracks last were

    def clear(self) -> None:
        """Forget the frames, and the steps that were expected."""
        self._frames, self._awaited, self._guess, self._refined = [], [], None, []

    def expect(self, pose: Floats, stamps: tuple[int, int] | None, large: bool) -> None:
        """Look for a (4, 4) step in the tracks' frame.

        `stamps` in ns are those of a jump that their tracker follows by its own copy of TF. Without them,
        the step is expected in the very next frame.
        """
        if not self._frames:
            return
        # A tilt moves points by their height, so the step is made exact where the tracks are.
        turn, now = cmath.exp(1j * float(yaw_of(pose))), self._frames[-1].time
        step = Step(turn, complex(*moved(pose, self._place)[:2]) - turn * complex(*self._place[:2]))
        checked, due = (now, now) if stamps is None else (min(stamps[0], now) - _HEAD_START, stamps[1])
        if self._refines_guess(step, checked):
            return
        awaited = _Awaited(step, checked, due, max(due, now) + _PATIENCE, now, large)
        last = self._awaited[-1] if self._awaited else None
        alike = last is not None and last.due is not None and abs(due - last.due) <= _SPACING
        if last and alike and last.added == now and (last.checked == now) == (checked == now):
            # The parts of one jump, or two that cancel.
            self._awaited[-1] = replace(last, step=last.step.then(step), large=last.large or large)
        else:
            self._awaited = [*self._awaited[1 - _MOST_AWAITED :], awaited]

    def add(self, time: int, keys: Sequence[str], positions: Floats, deviations: Floats) -> list[Found]:
        """Take the next frame's (N, 3) positions and (N,) deviations in metres. Returns its steps."""
        frames = self._frames
        frames.append(_Frame(time, keys, positions[:, 0] + 1j * positions[:, 1], deviations))
        while len(frames) > _MOST_FRAMES or (len(frames) > _SAMPLES and time - frames[0].time > _MEMORY):
            del frames[0]
        if len(keys):
            self._place = positions[0]
        found, self._refined = self._refined, []
        if self._awaited:
            first = min(each.checked for each in self._awaited)
            for index in range(1, len(frames)):
                if frames[index].time > first:
                    found += self._examine(index)
            self._awaited = [each for each in self._awaited if time < each.expires]
        if step := self._common_step():
            self._guess = self._take(len(frames) - 1, step, large=True, announced=False)
            found.append(self._guess)
        return found

    def recent(self, since: int) -> list[tuple[int, Sequence[str], Floats]]:
        """The time, keys and (N, 2) positions, in the newest coordinates, of the frames from a time on."""
        return [
            (frame.time, frame.keys, frame.points[:, None].view(float))
            for frame in self._frames
            if frame.time >= since
        ]

    def _refines_guess(self, step: Step, since: int) -> bool:
        """If the tracks have shown this very step since a time in ns, replace that estimate by it."""
        guess, times = self._guess, [frame.time for frame in self._frames]
        if guess is None or guess.time <= since or guess.time not in times:
            return False
        index = times.index(guess.time)
        points = guess.step.undone().of(self._frames[index].points)
        guessed = guess.step.of(points)
        if (np.abs(step.of(points) - guessed) > 2 * _PLAIN_FIT * np.abs(guessed - points)).any():
            return False
        self._guess = None
        self._refined.append(self._take(index, guess.step.undone().then(step), large=False, announced=True))
        return True

    def _examine(self, index: int) -> list[Found]:
        found, time = [], self._frames[index].time
        for awaited in [each for each in self._awaited if each.checked < time]:
            expected = awaited.due is not None and time >= awaited.due
            awaited.checked, awaited.due = time, None if expected else awaited.due
            share = _share_taken(awaited.step, *self._errors(index), expected)
            if share:
                part = awaited.step.part(share)
                found.append(self._take(index, part, awaited.large, announced=True))
                awaited.step = part.undone().then(awaited.step)
            if share == 1:
                self._awaited.remove(awaited)
        return found

    def _take(self, index: int, step: Step, large: bool, announced: bool) -> Found:
        for frame in self._frames[:index]:
            frame.points = step.of(frame.points)
        return Found(self._frames[index].time, step, large, announced)

    def _common_step(self) -> Step | None:
        """The step that all tracks of the newest frame plainly took together, if there are several."""
        frames = self._frames
        if len(frames) <= _SAMPLES // 2 or min(len(frames[-1].keys), len(frames[-2].keys)) < 2:
            return None
        # A quick look first, since this runs for every frame.
        now, last, before = (_points_of(frame, frames[-1].keys) for frame in frames[:-4:-1])
        pace = (frames[-1].time - frames[-2].time) / (frames[-2].time - frames[-3].time)
        # Far lifted boxes shift by metres, and some turn fits any two of them: so their deviations count too.
        least = np.maximum(_PLAIN_DISTANCE, frames[-1].deviations) / 2
        if (np.abs(now - last - pace * (last - before)) < least).any():
            return None
        predicted, errors, noise = self._errors(len(frames) - 1, least_samples=_SAMPLES // 2)
        sizes = np.abs(errors)
        if len(errors) < 2 or (sizes < np.maximum(_PLAIN_DISTANCE, _PLAIN_DEVIATIONS * noise)).any():
            return None
        centre = predicted.mean()
        offsets = predicted - centre
        for angle in (0.0, cmath.phase(np.vdot(offsets, offsets + errors - errors.mean()))):
            turn = cmath.exp(1j * angle)
            step = Step(turn, centre * (1 - turn) + errors.mean())
            left = np.abs(predicted + errors - step.of(predicted))
            if abs(angle) < _PLAIN_TURN and (left < (_PLAIN_FIT * sizes if angle else 3 * noise)).all():
                return step
        return None

    def _errors(self, index: int, least_samples: int = 1) -> tuple[Points, Points, Floats]:
        """Where constant velocity puts a frame's K known tracks, how far they are from there, and the noise.

        Each is (K,), in metres.
        """
        frame, earlier = self._frames[index], [self._frames[index - 1]]
        for each in reversed(self._frames[: index - 1]):
            if len(earlier) < _SAMPLES and earlier[-1].time - each.time >= _SPACING:
                earlier.append(each)
        points = np.array([_points_of(each, frame.keys) for each in earlier])
        known = np.isfinite(points).sum(0) >= least_samples
        points = points[:, known] - frame.points[known]
        seen, times = np.isfinite(points), np.array([[(each.time - frame.time) * 1e-9] for each in earlier])
        points, counts = np.nan_to_num(points), seen.sum(0)
        centred = (times - (times * seen).sum(0) / counts) * seen
        velocities = (centred * points).sum(0) / np.maximum((centred**2).sum(0), 1e-12)
        scatter = np.abs((points - points.sum(0) / counts - velocities * centred) * seen) ** 2
        last = seen.argmax(0)
        ages = -times[last, 0]
        # From the last position and not from the fitted line, which lags behind a step that has begun.
        errors = -(points[last, np.arange(len(last))] + velocities * ages)
        jitter = np.where(
            counts > 3,
            np.sqrt(scatter.sum(0) / np.maximum(counts - 2, 1)),
            _JITTER_SHARE * frame.deviations[known],
        )
        drift = np.where(counts > 1, _ACCELERATION * ages * (ages + 0.4) / 2, _UNKNOWN_SPEED * ages)
        return frame.points[known] - errors, errors, np.sqrt(_LEAST_NOISE**2 + jitter**2 + drift**2)


def _points_of(frame: _Frame, keys: Sequence[str]) -> Points:
    """(N,): NaN for those that the frame lacks."""
    if frame.keys == keys:
        return frame.points
    rows = {key: row for row, key in enumerate(frame.keys)}
    return np.append(frame.points, np.nan)[[rows.get(key, -1) for key in keys]]


def _share_taken(step: Step, predicted: Points, errors: Points, noise: Floats, expected: bool) -> float:
    """The likeliest share of a step, from 0 to 1, given the (K,) tracks' errors."""
    ways = step.of(predicted) - predicted
    weights = np.abs(ways / noise) ** 2
    shares, prices = [0.0, 1.0], [_SURPRISE * expected, _SURPRISE * (not expected)]
    if weights.sum() > 0:
        shares.append(float(np.clip((errors * ways.conj() / noise**2).real.sum() / weights.sum(), 0, 1)))
        prices.append(_PARTIAL)
    squares = np.abs((errors - np.array(shares)[:, None] * ways) / noise) ** 2
    costs = (_TAILS + 2) / 2 * np.log1p(squares / _TAILS).sum(1)
    return shares[int(np.argmin(costs + prices))]
