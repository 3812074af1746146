"""The report's charts, each as a data URL."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from traj_predictor.core.text import printable

COLOURS = ("#0072b2", "#e69f00", "#999999")
"""Of the predictor, constant velocity and the Kalman filter, which is the order of every chart's series."""

_SIZE = (4.2, 3.0)  # inches
_NAME_LENGTH = 16
_STYLE = {
    "text.parse_math": False,  # a label with dollar signs stays text
    "svg.fonttype": "none",  # the browser has the glyphs of every script
    "svg.hashsalt": "report",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.4,
}

Series = Mapping[str, Sequence[float]]
"""Values by predictor."""


@contextmanager
def chart(box: tuple[float, float, float, float] = (0.16, 0.16, 0.8, 0.72)) -> Iterator[Axes]:
    """Axes at left, bottom, width and height, in a style that the user's matplotlibrc does not change."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield Figure(figsize=_SIZE).add_axes(box)


def data_url(axes: Axes, *, photograph: bool = False, columns: int = 3) -> str:
    """The figure of a `chart`, with its legend on top."""
    figure, buffer = axes.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=columns)
    if photograph:
        figure.savefig(buffer, format="jpeg", dpi=160)
    else:
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return encoded(buffer.getvalue(), "jpeg" if photograph else "svg+xml")


def encoded(data: bytes, kind: str) -> str:
    """An image file as a data URL."""
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def by_horizon(seconds: Sequence[float], errors: Series, unit: str) -> str:
    """How the errors grow with time."""
    with chart() as axes:
        for (name, values), colour in zip(errors.items(), COLOURS, strict=True):
            axes.plot([0, *seconds], [0, *values], ".-", color=colour, label=name)
        axes.set(xlabel="horizon [s]", ylabel=unit, xlim=0, ylim=0)
        axes.grid(alpha=0.3)
        return data_url(axes)


def by_slice(names: Sequence[str], counts: Sequence[int], errors: Series, unit: str) -> str:
    """A group of bars for each slice, which has a name and a count of cases."""
    with chart((0.3, 0.16, 0.66, 0.72)) as axes:
        rows = np.arange(len(names))
        for index, (name, values) in enumerate(errors.items()):
            bars = axes.barh(rows + 0.26 * (index - 1), values, 0.24, color=COLOURS[index], label=name)
            # Beside one large error, the other bars are too short to compare.
            texts = [f"{value:.0f}" if value >= 100 else f"{value:.3g}" for value in values]
            axes.bar_label(bars, texts, padding=2, fontsize=6)
        axes.margins(x=0.15)
        labels = [f"{_short(name)}\nn = {count}" for name, count in zip(names, counts, strict=True)]
        axes.set_yticks(rows, labels, fontsize=8)
        axes.set(xlabel=unit, ylim=(len(names) - 0.5, -0.5))
        axes.locator_params("x", nbins=4)
        axes.grid(axis="x", alpha=0.3)
        return data_url(axes)


def calibration(stated: Sequence[float], held: Series) -> str:
    """How often the truth was in the region of each stated probability, in %: ours, then the filter's."""
    with chart() as axes:
        axes.plot([0, 100], [0, 100], ":", color="black", linewidth=1, label="calibrated")
        for (name, values), colour in zip(held.items(), COLOURS[::2], strict=True):
            axes.plot(stated, values, ".-", color=colour, label=name, clip_on=False)
        axes.set(
            xlabel="probability of the region [%]", ylabel="truth inside [%]", xlim=(0, 100), ylim=(0, 100)
        )
        axes.grid(alpha=0.3)
        return data_url(axes)


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _NAME_LENGTH else f"…{name[1 - _NAME_LENGTH :]}"
