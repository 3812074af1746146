"""What scoring has found so far. Results of several bags add up."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from traj_predictor.evaluation.scoring.tally import Tally

OURS, THEIRS = "ours", "theirs"
YOUNG = 0.5  # s of history
WORST_CASES = {True: 2, False: 4}
"""How many are kept for young tracks and for older ones. Otherwise all would be tracks' first frames."""

Case = dict[str, Any]
"""One scored prediction as plain values: whose it is, its `error`, and the paths to draw it."""


@dataclass
class StageResult:
    """A tally's columns are named `predictor.figure`."""

    metric: str  # the metric that the verdict uses
    unit: str  # of distances
    step: float  # s
    horizon: float  # s
    velocity_span: float  # s
    tracks: int = 0
    modes: int = 0  # the most that a scored prediction had
    tally: Tally = field(default_factory=Tally)
    unscored: Counter[str] = field(default_factory=Counter)  # by reason
    worst: list[Case] = field(default_factory=list)  # the largest error first
    rival: str = ""  # the name of what it is compared with
    shared_modes: int = 0  # the most that both were allowed
    unmatched: Counter[str] = field(default_factory=Counter)  # scored but not compared, by reason

    def keep_worst(self, cases: list[Case]) -> None:
        """Take in those of the cases that are among the worst, which are of distinct tracks."""
        kept: dict[bool, dict[int, Case]] = {young: {} for young in WORST_CASES}
        for case in sorted(self.worst + cases, key=_rank):
            if len(kept[case["young"]]) < WORST_CASES[case["young"]]:
                kept[case["young"]].setdefault(case["track"], case)
        self.worst = sorted((case for by_track in kept.values() for case in by_track.values()), key=_rank)

    def least_kept(self, young: bool) -> float:
        """The error that a case must exceed to be among the worst."""
        errors = [case["error"] for case in self.worst if case["young"] == young]
        return errors[-1] if len(errors) == WORST_CASES[young] else -1

    def merge(self, other: "StageResult", bag: str) -> None:
        """Add the result of another bag, which was scored alike."""
        self.tally.merge(other.tally, self.tracks)
        self.keep_worst([case | {"track": case["track"] + self.tracks, "bag": bag} for case in other.worst])
        self.tracks += other.tracks
        self.modes = max(self.modes, other.modes)
        self.shared_modes = max(self.shared_modes, other.shared_modes)
        self.unscored += other.unscored
        self.unmatched += other.unmatched
        self.rival = self.rival or other.rival

    def emptied(self) -> "StageResult":
        """An empty result with the same protocol."""
        return StageResult(self.metric, self.unit, self.step, self.horizon, self.velocity_span)


def _rank(case: Case) -> float:
    return -case["error"]
