"""Charts."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from traj_predictor.core.files import whole_output


def plot_losses(history: list[dict[str, float]], path: Path) -> None:
    """One panel per loss term, with its training and validation values by epoch."""
    terms = [key.removeprefix("training_") for key in history[0] if key.startswith("training_")]
    figure = Figure(figsize=(4 * len(terms), 3.2), layout="constrained")
    epochs = range(1, len(history) + 1)
    for axes, term in zip(figure.subplots(1, len(terms), squeeze=False)[0], terms, strict=True):
        for split in ("training", "validation"):
            axes.plot(epochs, [epoch[f"{split}_{term}"] for epoch in history], ".-", label=split)
        axes.set(xlabel="epoch", title=term)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        axes.legend()
    with whole_output(path) as draft:
        figure.savefig(draft, dpi=100)
