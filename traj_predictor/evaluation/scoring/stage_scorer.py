"""One stage's running scores."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from traj_predictor.core._link import Jump
from traj_predictor.core._steps import StepFinder
from traj_predictor.core.arrays import Ints
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.core.transforms import TIME_JUMP
from traj_predictor.evaluation.scoring.batch import Batch
from traj_predictor.evaluation.scoring.ego import Ego
from traj_predictor.evaluation.scoring.forecast import Frame, Published, forecast_of, present_of
from traj_predictor.evaluation.scoring.kalman_baseline import Aids
from traj_predictor.evaluation.scoring.protocols import rules_for
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.rival import Rival
from traj_predictor.evaluation.scoring.timeline import Timeline
from traj_predictor.pipeline.settings import Settings

_BATCH_TIME = 4_000_000_000  # ns of frames that are scored together, which makes it cheap
_BATCH_ROWS = 512
_SAME_TRACK = 20_000_000_000  # ns without a case after which an id counts as another track
_MARGIN = 0.01  # s


class StageScorer:
    """Keeps one stage's frames until they are scored, and no later frame needs them as history."""

    def __init__(
        self, first: Published, settings: Settings, ego: Ego, aids: Aids, rival: Rival | None
    ) -> None:
        self._rules = rules = rules_for(first, settings)
        self._ego, self._aids, self._other_predictor = ego, aids, rival
        step, horizon = (round(float(time), 6) for time in rules.times[[0, -1]])
        self.result = StageResult(rules.metric, rules.unit, step, horizon, round(rules.velocity_span, 6))
        self.frame, self.picture = first.frame, _image_size(first)
        gap = max(rules.history_gap, rules.max_gap) + _MARGIN
        self._wait, self._keep = round((horizon + gap) * 1e9), round((gap - rules.past_times[0]) * 1e9)
        nothing = forecast_of(first, rules.times, rules.horizons).take(np.zeros(0, int))
        present, noise = present_of(first)[:0], np.zeros((0, 2, 2))
        self._empty = Frame(0, 0, [], [], [], present, noise, np.zeros(0), np.nan, nothing, None)
        self._frames: list[Frame] = []
        self._done = 0  # of those frames
        self._jumps: list[int] = []  # ns
        self._steps = StepFinder()
        self._tracks: dict[str, tuple[int, int]] = {}  # by id: its number, and the time of its last case

    def add(self, predictions: Published, received: int) -> None:
        """Take the stage's next predictions, which arrived at `received` ns."""
        time = predictions.stamp or received
        if self._frames and time < self._frames[-1].time - TIME_JUMP:
            self.cut("time_jump")
        elif self._frames and time <= self._frames[-1].time:
            self.result.unscored["late"] += len(predictions)
            return
        if len(predictions) and (self.frame, self.picture) != (predictions.frame, _image_size(predictions)):
            self.cut("frame_change")
            self.frame, self.picture = predictions.frame, _image_size(predictions)
        if not len(predictions):  # whose arrays may have any shape, but which shows that time goes on
            self._frames.append(replace(self._empty, time=time))
        elif frame := self._frame(predictions, time, received):
            self._frames.append(frame)
            self._find_steps(frame)
        else:
            self.result.unscored["not_finite"] += len(predictions)
            return
        if time - self._frames[self._done].time > self._wait + _BATCH_TIME:
            self.score_due()

    def note_jump(self, frame: str, before: int, after: int) -> None:
        """The vehicle's pose in `frame` jumped between two stamps. Boxes are not affected."""
        if self.picture is None and frame == self.frame and self._frames:
            # Tracks between the two poses used both, and tracks that have already arrived used the old one.
            self._jumps += [before + 1, after, max(after, self._frames[-1].time + 1)]

    def expect_step(self, jump: Jump) -> None:
        """A link has jumped. Tracks on the ground are cut at the frames in which they follow it, if any."""
        if self.picture is None and (step := self._ego.step_in(self.frame, jump)) is not None:
            self._steps.expect(step, jump.stamps, jump.large)

    def score_due(self) -> None:
        """Score the frames whose horizon has passed."""
        if self._frames:
            due = self._frames[-1].time - self._wait
            self._score(sum(frame.time <= due for frame in self._frames), "track_ended")
            old = sum(frame.time < due - self._keep for frame in self._frames)
            self._frames, self._done = self._frames[old:], self._done - old
            self._jumps = [time for time in self._jumps if time >= due - self._keep]
            self._tracks = {name: each for name, each in self._tracks.items() if due - each[1] <= _SAME_TRACK}
            if self._other_predictor:
                self._other_predictor.forget(due)

    def cut(self, reason: str) -> None:
        """Score what is left: no track goes on past the last frame."""
        self._score(len(self._frames), reason)
        self._frames, self._done, self._jumps = [], 0, []
        self._steps.clear()

    def _find_steps(self, frame: Frame) -> None:
        if self.picture is None:
            deviations = np.sqrt(np.nan_to_num(frame.noise).trace(0, 1, 2))
            positions = np.pad(frame.present.astype(float), ((0, 0), (0, 1)))
            self._jumps += [
                each.time for each in self._steps.add(frame.time, frame.ids, positions, deviations)
            ]

    def _frame(self, predictions: Published, time: int, received: int) -> Frame | None:
        rules, filtered = self._rules, None
        if isinstance(predictions, BoxPredictions):
            if (answer := self._aids.filtered(predictions, received)) is None:
                return None
            filtered = forecast_of(answer, rules.times, rules.horizons)
        return Frame(
            time=time,
            received=received,
            ids=predictions.ids,
            labels=predictions.labels,
            models=predictions.models,
            present=present_of(predictions),
            noise=self._aids.noise(predictions),
            ranges=rules.ranges(predictions, time, self._ego),
            speed=self._ego.speed(time),
            forecast=forecast_of(predictions, rules.times, rules.horizons),
            filtered=filtered,
        )

    def _score(self, until: int, end: str) -> None:
        start, self._done = self._done, max(until, self._done)
        frames = [frame for frame in self._frames[start:until] if frame.ids]
        # From here on they serve only as history, and a crowd's forecasts are large.
        self._frames[start:until] = [
            replace(frame, forecast=self._empty.forecast, filtered=None)
            for frame in self._frames[start:until]
        ]
        if not frames:
            return
        width = self.picture[0] if self.picture else None
        timeline = Timeline(self._frames, self._rules, self._jumps, width, end)
        first = sum(len(frame.ids) for frame in self._frames[:start])
        for part in _parts(frames):
            batch = Batch(part, first, timeline, self._rules)
            first += len(batch.scored)
            batch.count_unscored(self.result)
            if not batch.ids:
                continue
            tracks = self._numbers(batch)
            with np.errstate(invalid="ignore", over="ignore"):  # padding modes hold anything
                batch.score(self.result, tracks, {"frame": self.frame, "picture": self.picture})
                answers = self._other_predictor and self._other_predictor.answers(
                    part, self.frame, batch.scored, self._rules, self.result.unmatched
                )
                if answers:
                    batch.compare(self.result, tracks, *answers)

    def _numbers(self, batch: Batch) -> Ints:
        """(N,): tracks are numbered in the order of their first cases."""
        numbers = []
        for name, time in zip(batch.ids, batch.times, strict=True):
            number, last = self._tracks.get(name, (-1, time))
            if number < 0 or time - last > _SAME_TRACK:
                number, self.result.tracks = self.result.tracks, self.result.tracks + 1
            self._tracks[name] = number, time
            numbers.append(number)
        return np.array(numbers)


def _image_size(predictions: Published) -> tuple[int, int] | None:
    return predictions.picture if isinstance(predictions, BoxPredictions) else None


def _parts(frames: list[Frame]) -> Iterator[list[Frame]]:
    """The frames in runs of about `_BATCH_ROWS` rows, which bounds the memory that a crowd takes."""
    start = rows = 0
    for index, frame in enumerate(frames, 1):
        rows += len(frame.ids)
        if rows >= _BATCH_ROWS or index == len(frames):
            yield frames[start:index]
            start, rows = index, 0
