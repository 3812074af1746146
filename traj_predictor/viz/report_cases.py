"""Images of single predictions beside what then happened, each as a data URL."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.boxes import centres
from traj_predictor.viz.report_plots import COLOURS, chart, data_url, encoded

_PAST, _TRUTH = "#222222", "#009e73"
_SNAPSHOT_WIDTH = 640  # px
_ASPECT = 1.6  # of a box case's view


@dataclass(frozen=True)
class Paths:
    """Box corners in pixels, or x and y in metres."""

    past: Floats  # (P, D), which ends with the present
    truth: Floats  # (T, D)
    ours: Floats  # (T, D) the single estimate
    modes: Floats  # (M, T, D)
    straight: Floats  # (T, D) constant velocity


def box_case(paths: Paths, picture: tuple[int, int], pixels: Pixels | None) -> str:
    """Boxes now and at the horizon, on the (height, width, 3) RGB image if there is one."""
    with chart((0.01, 0.01, 0.98, 0.86)) as axes:
        _draw(axes, Paths(*map(centres, vars(paths).values())))
        ends = np.array([each[-1] for each in (paths.straight, paths.past, paths.truth, paths.ours)])
        for box, colour in zip(ends, (COLOURS[1], _PAST, _TRUTH, COLOURS[0]), strict=True):
            outline = Rectangle(box[:2], *(box[2:] - box[:2]), fill=False, color=colour, linewidth=1.6)
            outline.set_path_effects([withStroke(linewidth=2.3, foreground="white")])
            axes.add_patch(outline)
        if pixels is None:
            axes.add_patch(Rectangle((0, 0), *picture, color="#dde1e6", zorder=0))
        else:
            axes.imshow(pixels, extent=(0, picture[0], picture[1], 0), zorder=0)
        low, high = ends[1:, :2].min(0), ends[1:, 2:].max(0)
        half = 0.65 * max((high - low)[0], (high - low)[1] * _ASPECT, picture[0] / 8) / np.array([1, _ASPECT])
        middle = (low + high) / 2
        axes.set(xlim=middle[0] + half[0] * np.array([-1, 1]), ylim=middle[1] + half[1] * np.array([1, -1]))
        axes.set_aspect("equal")
        axes.set_axis_off()
        return data_url(axes, photograph=pixels is not None, columns=4)


def ground_case(paths: Paths) -> str:
    """From above, in metres from the present position."""
    with chart() as axes:
        _draw(axes, Paths(*(each - paths.past[-1] for each in vars(paths).values())))
        axes.set(xlabel="x [m]", ylabel="y [m]")
        axes.set_aspect("equal", "datalim")
        axes.grid(alpha=0.3)
        return data_url(axes, columns=4)


def snapshot(pixels: Pixels) -> str:
    """A (height, width, 3) RGB image, made small."""
    height = max(round(len(pixels) * _SNAPSHOT_WIDTH / pixels.shape[1]), 1)
    small = cv2.resize(
        pixels, (_SNAPSHOT_WIDTH, min(height, 2 * _SNAPSHOT_WIDTH)), interpolation=cv2.INTER_AREA
    )
    return encoded(
        cv2.imencode(".jpg", small[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes(), "jpeg"
    )


def _draw(axes: Axes, paths: Paths) -> None:
    present = paths.past[-1:]
    for mode in paths.modes:
        axes.plot(*np.vstack([present, mode]).T, color=COLOURS[0], linewidth=0.8, alpha=0.35)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for name, colour, path, layer in (
        ("past", _PAST, paths.past, 3),
        ("truth", _TRUTH, np.vstack([present, paths.truth]), 4),
        ("predicted", COLOURS[0], np.vstack([present, paths.ours]), 5),
        ("constant velocity", COLOURS[1], np.vstack([present, paths.straight]), 2),
    ):
        style: dict[str, Any] = {
            "color": colour,
            "markevery": [-1],
            "markersize": 4,
            "zorder": layer,
            "path_effects": halo,
        }
        axes.plot(*path.T, "o-", label=name, **style)
