"""What scoring has found so far. Results of several bags add up."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from traj_predictor.evaluation.scoring.tally import Tally

OURS, THEIRS = "ours", "theirs"
WORST_CASES = 6

Case = dict[str, Any]
"""One scored prediction as plain values: whose it is, its `error`, and the paths to draw it."""


@dataclass
class StageResult:
    """A tally's columns are named `predictor.figure`."""

    metric: str  # the figure on which a verdict rests
    unit: str  # of distances
    step: float  # s
    horizon: float  # s
    velocity_span: float  # s
    tracks: int = 0
    modes: int = 0  # the most that a scored prediction had
    tally: Tally = field(default_factory=Tally)
    unscored: Counter[str] = field(default_factory=Counter)  # by reason
    worst: list[Case] = field(default_factory=list)  # of distinct tracks, the largest error first
    rival: str = ""  # the name of what it is compared with
    shared_modes: int = 0  # the most that both were allowed
    unmatched: Counter[str] = field(default_factory=Counter)  # scored but not compared, by reason

    def keep_worst(self, cases: list[Case]) -> None:
        """Take in those of the cases that are among the worst."""
        by_track: dict[int, Case] = {}
        for case in sorted(self.worst + cases, key=lambda case: -case["error"]):
            by_track.setdefault(case["track"], case)
        self.worst = list(by_track.values())[:WORST_CASES]

    def merge(self, other: "StageResult", bag: str) -> None:
        """Add the result of another bag, which was scored alike."""
        self.tally.merge(other.tally, self.tracks)
        self.keep_worst([case | {"track": case["track"] + self.tracks, "bag": bag} for case in other.worst])
        self.tracks += other.tracks
        self.modes, self.shared_modes = (
            max(self.modes, other.modes),
            max(self.shared_modes, other.shared_modes),
        )
        self.unscored += other.unscored
        self.unmatched += other.unmatched
        self.rival = self.rival or other.rival

    def emptied(self) -> "StageResult":
        """A result on the same terms, with nothing in it."""
        return StageResult(self.metric, self.unit, self.step, self.horizon, self.velocity_span)
