"""Running scores, in memory that does not grow. `evaluate` and the `evaluator` node both drive this."""

from collections.abc import Iterator, Mapping

import numpy as np

from traj_predictor.core.arrays import Ints
from traj_predictor.core.camera import Camera
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import BoxPredictions, Predictions
from traj_predictor.core.transforms import TIME_JUMP
from traj_predictor.evaluation.scoring.aids import Aids
from traj_predictor.evaluation.scoring.batch import Batch
from traj_predictor.evaluation.scoring.ego import Ego
from traj_predictor.evaluation.scoring.forecast import Frame, Published, forecast_of, present_of
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.rival import Rival, in_frame
from traj_predictor.evaluation.scoring.rules import rules_for
from traj_predictor.evaluation.scoring.timeline import Timeline
from traj_predictor.io.settings import Settings

_BATCH_TIME = 4_000_000_000  # ns of frames that are scored together, which makes it cheap
_BATCH_ROWS = 512
_SAME_TRACK = 20_000_000_000  # ns without a case after which an id counts as another track
_MARGIN = 0.01  # s


class Scorer:
    """Takes the stages' predictions and the vehicle's poses in their order of arrival."""

    def __init__(self, settings: Settings, rivals: Mapping[str, str] | None = None) -> None:
        """`rivals` names, by stage, what its predictions are compared with."""
        self._settings, self._rival_names = settings, rivals or {}
        self._ego = Ego(settings.frames)
        self._aids = Aids(settings)
        self._stages: dict[str, _StageScorer] = {}
        self._rivals = {stage: Rival() for stage in self._rival_names}

    @property
    def results(self) -> dict[str, StageResult]:
        """By stage, for those that have predicted something."""
        return {stage: scorer.result for stage, scorer in self._stages.items()}

    def add(self, event: object, received: int) -> None:
        """Take a value or predictions that arrived at `received` ns. Kinds of no use are ignored."""
        if isinstance(event, Predictions):
            assert isinstance(event, Published)
            if event.stage not in self._stages and len(event):
                scorer = _StageScorer(event, self._settings, self._ego, self._rivals.get(event.stage))
                scorer.result.rival = self._rival_names.get(event.stage, "")
                self._stages[event.stage] = scorer
            if event.stage in self._stages:
                self._stages[event.stage].add(event, received, self._aids)
            return
        self._aids.add(event, received)
        if isinstance(event, Camera):
            self._ego.camera = event
        elif isinstance(event, Transform) and (jump := self._ego.add(event)):
            for scorer in self._stages.values():
                scorer.note_jump(event.parent, *jump)

    def add_rival(self, predictions: Published, received: int) -> None:
        """Take the predictions of a stage's rival."""
        time, ours = predictions.stamp or received, self._stages.get(predictions.stage)
        if ours and ours.picture is None and ours.frame != predictions.frame:
            pose = self._ego.pose(ours.frame, predictions.frame, time)
            predictions = predictions if pose is None else in_frame(predictions, ours.frame, pose)
        self._rivals[predictions.stage].add(time, predictions)

    def catch_up(self) -> None:
        """Score all that can be scored by now."""
        for scorer in self._stages.values():
            scorer.score_due()

    def finish(self) -> dict[str, StageResult]:
        """The results, at the end of a recording."""
        for scorer in self._stages.values():
            scorer.cut("recording_ended")
        return self.results


class _StageScorer:
    """Holds one stage's frames for as long as they wait for their future, or serve as another's past."""

    def __init__(self, first: Published, settings: Settings, ego: Ego, rival: Rival | None) -> None:
        self._rules = rules = rules_for(first, settings)
        self._ego, self._rival = ego, rival
        step, horizon = (round(float(time), 6) for time in rules.times[[0, -1]])
        self.result = StageResult(rules.metric, rules.unit, step, horizon, round(rules.velocity_span, 6))
        self.frame, self.picture = first.frame, _picture(first)
        gap = max(rules.history_gap, rules.max_gap) + _MARGIN
        self._wait, self._keep = round((horizon + gap) * 1e9), round((gap - rules.past_times[0]) * 1e9)
        self._frames: list[Frame] = []
        self._done = 0  # of those frames
        self._jumps: list[int] = []  # ns
        self._tracks: dict[str, tuple[int, int]] = {}  # by id: its number, and the time of its last case

    def add(self, predictions: Published, received: int, aids: Aids) -> None:
        time = predictions.stamp or received
        if self._frames and time < self._frames[-1].time - TIME_JUMP:
            self.cut("time_jump")
        elif self._frames and time <= self._frames[-1].time:
            self.result.unscored["late"] += len(predictions)
            return
        if len(predictions) and (self.frame, self.picture) != (predictions.frame, _picture(predictions)):
            self.cut("frame_change")
            self.frame, self.picture = predictions.frame, _picture(predictions)
        rules, filtered = self._rules, None
        if isinstance(predictions, BoxPredictions):
            if (answer := aids.filtered(predictions, received)) is None:
                self.result.unscored["not_finite"] += len(predictions)
                return
            filtered = forecast_of(answer, rules.times, rules.horizons)
        self._frames.append(
            Frame(
                time=time,
                received=received,
                ids=predictions.ids,
                labels=predictions.labels,
                models=predictions.models,
                present=present_of(predictions),
                noise=aids.noise(predictions),
                ranges=rules.ranges(predictions, time, self._ego),
                speed=self._ego.speed(time),
                forecast=forecast_of(predictions, rules.times, rules.horizons),
                filtered=filtered,
            )
        )
        if time - self._frames[self._done].time > self._wait + _BATCH_TIME:
            self.score_due()

    def note_jump(self, frame: str, before: int, after: int) -> None:
        """The vehicle's pose in `frame` jumped between two stamps. Boxes stay true."""
        if self.picture is None and frame == self.frame and self._frames:
            # Tracks between the poses were placed with both, and those that have come already with the old.
            self._jumps += [before + 1, after, max(after, self._frames[-1].time + 1)]

    def score_due(self) -> None:
        """Score the frames of which it is known by now whether their tracks go on."""
        if self._frames:
            due = self._frames[-1].time - self._wait
            self._score(sum(frame.time <= due for frame in self._frames), "track_ended")
            old = sum(frame.time < due - self._keep for frame in self._frames)
            self._frames, self._done = self._frames[old:], self._done - old
            self._jumps = [time for time in self._jumps if time >= due - self._keep]
            self._tracks = {name: each for name, each in self._tracks.items() if due - each[1] <= _SAME_TRACK}
            if self._rival:
                self._rival.forget(due)

    def cut(self, reason: str) -> None:
        """Score what is left: no track goes on past the last frame."""
        self._score(len(self._frames), reason)
        self._frames, self._done, self._jumps = [], 0, []

    def _score(self, until: int, end: str) -> None:
        start, self._done = self._done, max(until, self._done)
        frames = [frame for frame in self._frames[start:until] if frame.ids]
        if not frames:
            return
        width = self.picture[0] if self.picture else 0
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
                answers = self._rival and self._rival.answers(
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


def _picture(predictions: Published) -> tuple[int, int] | None:
    return predictions.picture if isinstance(predictions, BoxPredictions) else None


def _parts(frames: list[Frame]) -> Iterator[list[Frame]]:
    """The frames in runs of about `_BATCH_ROWS` rows, which bounds the memory that a crowd takes."""
    start = rows = 0
    for index, frame in enumerate(frames, 1):
        rows += len(frame.ids)
        if rows >= _BATCH_ROWS or index == len(frames):
            yield frames[start:index]
            start, rows = index, 0
