"""The settings of `evaluate` and of the `evaluator` node."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class ScoreSettings:
    """Scoring predictions against their tracks' later positions."""

    horizon: float = setting(3.0, "How far ahead paths on the ground are scored", "s", low=0.1, high=30)
    max_gap: float = setting(
        0.25, "Longest gap in a track over which the truth is interpolated", "s", low=0.01, high=5
    )
    miss_distance: float = setting(
        2.0, "On the ground, a prediction misses if every mode ends farther off", "m", low=0.01, high=100
    )
