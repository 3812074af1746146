"""The page that travels with a bundle."""

from typing import Any

from traj_predictor.training.task import Task


def model_card(task: Task[Any], figures: dict[str, float]) -> str:
    """Markdown on the model's job, data, figures and limits."""
    config = task.config
    lines = [
        f"# {config.name}",
        "",
        f"A model of the `{config.model}` family for traj_predictor. It predicts {task.horizon:g} s ahead",
        f"for: {', '.join(task.classes)}. `bundle.json` holds its whole training config.",
        "",
        "## Data",
        "",
        *(f"- {line}" for line in task.data_lines()),
        "",
        "## Figures",
        "",
        "The loss terms at the chosen epoch. For test figures, run `traj-predictor benchmark`.",
        "",
        "| Term | Value |",
        "|---|---|",
        *(f"| {name.replace('_', ' ')} | {value:.4g} |" for name, value in figures.items()),
        "",
        "## Limits",
        "",
        *(f"- {limit}" for limit in task.limits),
    ]
    return "\n".join(lines) + "\n"
