"""Limits on metrics, for a user's own CI."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass

from traj_predictor.core.errors import InputError
from traj_predictor.evaluation.scoring import _risk
from traj_predictor.evaluation.scoring.rival import MISMATCHES
from traj_predictor.evaluation.scoring.summary import Summary, flattened
from traj_predictor.evaluation.scoring.timeline import REASONS
from traj_predictor.pipeline.families import STAGES

_METRICS = (
    *("mse_05", "mse_10", "mse_15", "c_mse", "cf_mse", "mse", "ade", "fde", "min_ade", "min_fde"),
    *("miss_rate", "nll", "coverage_90", "difference", "ratio", "low", "high", "stated", "nearest"),
    *("predictions", "windows", "tracks", "worst_hundredth"),
)


@dataclass(frozen=True)
class Threshold:
    """An upper or lower limit on a metric."""

    key: str  # dotted, as in `--json`
    limit: float
    upper: bool

    @staticmethod
    def parse(key: str, value: str, *, upper: bool) -> "Threshold":
        """Rejects a misspelt key or limit before any work is done."""
        option, (stage, _, rest) = "--max" if upper else "--min", key.partition(".")
        if stage not in STAGES or not rest:
            raise InputError(
                f"{option}: '{key}' is not STAGE.METRIC, such as box.mse_15: "
                f"the stages are {', '.join(STAGES)}"
            )
        metrics = _risk.METRICS if stage == "risk" else _METRICS
        if rest.rpartition(".")[2] not in metrics and not _is_count(key) and "calibration." not in rest:
            raise InputError(f"{option}: '{key}' is not a metric: the metrics are {', '.join(metrics)}")
        try:
            limit = float(value)
        except ValueError:
            limit = math.nan
        if not math.isfinite(limit):
            raise InputError(f"{option}: the limit of {key} must be a number, not '{value}'")
        return Threshold(key, limit, upper)

    def failure(self, summary: Mapping[str, Summary]) -> str | None:
        """Why it is not met. A metric that could not be measured does not meet it."""
        values = {key: value for key, value in flattened(summary) if not isinstance(value, str)}
        if _is_count(self.key) and self.key.partition(".")[0] in summary:
            values.setdefault(self.key, 0)  # only the reasons that occurred are listed
        if self.key not in values:
            near = difflib.get_close_matches(self.key, values, 1, 0.8)
            return f"{self.key} was not measured" + "".join(f" (but {key} was)" for key in near)
        value = values[self.key]
        if value > self.limit if self.upper else value < self.limit:
            return f"{self.key} is {value:.6g}, {'above' if self.upper else 'below'} {self.limit:g}"
        return None


def _is_count(key: str) -> bool:
    group, _, reason = key.partition(".")[2].rpartition(".")
    return reason in {"unscored": REASONS, "against.unmatched": MISMATCHES}.get(group, ())
