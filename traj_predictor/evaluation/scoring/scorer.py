"""Running scores, in memory that does not grow. `evaluate` and the `evaluator` node both drive this."""

from collections.abc import Mapping

from traj_predictor.core.camera import Camera
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import Predictions
from traj_predictor.evaluation.scoring.ego import Ego
from traj_predictor.evaluation.scoring.forecast import Published
from traj_predictor.evaluation.scoring.kalman_baseline import Aids
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.rival import Rival, in_frame
from traj_predictor.evaluation.scoring.stage_scorer import StageScorer
from traj_predictor.pipeline.settings import Settings

_HEAD_START = 5_000_000_000  # ns for which another predictor's predictions wait for our first


class Scorer:
    """Takes the stages' predictions and the vehicle's poses in their order of arrival."""

    def __init__(self, settings: Settings, rivals: Mapping[str, str] | None = None) -> None:
        """`rivals` names, by stage, what its predictions are compared with."""
        self._settings, self._other_names = settings, rivals or {}
        self._ego = Ego(settings.frames)
        self._aids = Aids(settings)
        self._stages: dict[str, StageScorer] = {}
        self._other_predictors = {stage: Rival() for stage in self._other_names}

    @property
    def results(self) -> dict[str, StageResult]:
        """By stage, for those that have predicted something."""
        return {stage: scorer.result for stage, scorer in self._stages.items()}

    def add(self, event: object, received: int) -> None:
        """Take a value or predictions that arrived at `received` ns. Kinds of no use are ignored."""
        if isinstance(event, Predictions):
            assert isinstance(event, Published)
            if event.stage not in self._stages and len(event):
                scorer = StageScorer(
                    event, self._settings, self._ego, self._aids, self._other_predictors.get(event.stage)
                )
                scorer.result.rival = self._other_names.get(event.stage, "")
                self._stages[event.stage] = scorer
            if event.stage in self._stages:
                self._stages[event.stage].add(event, received)
            return
        self._aids.add(event, received)
        if isinstance(event, Camera):
            self._ego.camera = event
        elif isinstance(event, Transform):
            stamps, jump = self._ego.add(event), self._ego.jump
            if jump is None or not jump.large:
                return
            for scorer in self._stages.values():
                if stamps:
                    scorer.note_jump(event.parent, *stamps)
                scorer.expect_step(jump)

    def add_rival(self, predictions: Published, received: int) -> None:
        """Take the predictions of a predictor that a stage is compared with."""
        time, ours = predictions.stamp or received, self._stages.get(predictions.stage)
        if ours and ours.picture is None and ours.frame != predictions.frame:
            pose = self._ego.pose(ours.frame, predictions.frame, time)
            predictions = predictions if pose is None else in_frame(predictions, ours.frame, pose)
        self._other_predictors[predictions.stage].add(time, predictions)
        if ours is None:  # else its scorer forgets them
            self._other_predictors[predictions.stage].forget(time - _HEAD_START)

    def catch_up(self) -> None:
        """Score all that can be scored by now."""
        for scorer in self._stages.values():
            scorer.score_due()

    def finish(self) -> dict[str, StageResult]:
        """The results, at the end of a recording."""
        for scorer in self._stages.values():
            scorer.cut("recording_ended")
        return self.results
