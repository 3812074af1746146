"""The reliability diagram of the risk."""

import io
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from traj_predictor.viz.report_plots import chart


def reliability_chart(curves: Mapping[str, Sequence[Mapping[str, float]]], kind: str) -> bytes:
    """A `png` or `svg` file. Each curve has the rows of a `reliability` table; a dot's size is its cases."""
    with chart() as axes:
        axes.plot([0, 100], [0, 100], ":", color="black", linewidth=1, label="calibrated")
        for name, rows in curves.items():
            stated, hit = ([100 * row[key] for row in rows] for key in ("mean_risk", "share_hit"))
            (line,) = axes.plot(stated, hit, label=name, clip_on=False)
            axes.scatter(
                stated, hit, [4 + row["cases"] ** 0.5 for row in rows], color=line.get_color(), clip_on=False
            )
        axes.set(xlabel="stated risk [%]", ylabel="contact followed [%]", xlim=(0, 100), ylim=(0, 100))
        axes.grid(alpha=0.3)
        figure, file = axes.figure, io.BytesIO()
        assert isinstance(figure, Figure)
        figure.legend(loc="upper center", ncols=4)
        figure.savefig(file, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None)
        return file.getvalue()
