"""The table of errors by class, range and worst hundredth, which the KITTI benchmarks share."""

from collections.abc import Mapping
from typing import Any

from traj_predictor.cli.tables import table


def breakdown_table(result: dict[str, Any], metric: str, groups: Mapping[str, dict[str, Any]]) -> str:
    """A row for each named group, and then a line for each entry of the result's `far_worse`."""
    from traj_predictor.evaluation._breakdown import NEAR, TAIL
    from traj_predictor.evaluation.scoring.text import _BASELINES, _far_worse_lines, number

    def cell(side: dict[str, Any]) -> str:
        ratio = "" if side.get("ratio") is None else f" ({side['ratio']:.2f})"
        return f"{number(side[metric])}{ratio} / {number(side[TAIL])}"

    groups = {name: group for name, group in groups.items() if group["windows"]}
    baselines = [name for name in _BASELINES if any(name in group for group in groups.values())]
    rows = [
        [name, str(group["windows"]), cell(group), *(cell(group[each]) for each in baselines)]
        for name, group in groups.items()
    ]
    heading = ["", "Windows", result["model"], *(_BASELINES[name] for name in baselines)]
    lines = [f"{words} ({evidence})" for words, evidence in _far_worse_lines(result)]
    return (
        f"{metric.upper()} of all windows / of each predictor's worst hundredth. "
        f"In brackets: ours divided by the baseline's\nNear is under {NEAR:g} m from the camera\n\n"
        + "\n\n".join([table(heading, rows), *filter(None, ["\n".join(lines)])])
    )
