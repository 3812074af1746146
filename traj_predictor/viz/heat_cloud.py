"""Heatmaps as a coloured point cloud, which RViz and Foxglove show with no plug-in."""

import numpy as np

from traj_predictor.core.predictions import HeatmapPredictions
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.viz.heat import Patch, heat_patches

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"

_SPACING = 0.25  # m between points; the RViz file draws them this large
_MOST_POINTS = 200  # along a side of what shows of one agent's patch
_LIFT = 0.02  # m above the ground
_LEAST_OPACITY = 32  # of 255
_POINT = np.dtype([("xyz", "<f4", 3), ("bgra", "u1", 4)])
_UINT32, _FLOAT32 = 6, 7  # PointField's types
_FIELDS = [
    {"name": name, "offset": 4 * index, "datatype": _UINT32 if name == "rgba" else _FLOAT32, "count": 1}
    for index, name in enumerate(("x", "y", "z", "rgba"))
]


def heat_cloud_message(stamp: int, frame: str, predictions: HeatmapPredictions | None) -> Outgoing:
    """A PointCloud2; an empty one for None."""
    patches = heat_patches(predictions) if predictions else []
    points = np.concatenate([np.zeros(0, _POINT), *map(_points, patches)])
    fields = {
        "header": header(stamp, frame),
        "height": 1,
        "width": len(points),
        "fields": _FIELDS,
        "point_step": _POINT.itemsize,
        "row_step": points.nbytes,
        "data": points.view(np.uint8),
        "is_dense": True,
    }
    return Outgoing(POINT_CLOUD, fields)


def _points(patch: Patch) -> np.ndarray:
    visible = np.argwhere(patch.pixels[..., 3].T >= _LEAST_OPACITY)
    if not len(visible):
        return np.zeros(0, _POINT)
    # A vehicle's late maps are wide and too faint to show: spanning them would leave gaps between the points.
    first, sizes = visible.min(0), np.ptp(visible, axis=0)
    strides = np.maximum(_SPACING / np.linalg.norm(patch.axes, axis=1), sizes / _MOST_POINTS)
    columns, rows = (
        np.arange(size / 2 % stride, size + 0.01, stride) for size, stride in zip(sizes, strides, strict=True)
    )
    places = first + np.stack(np.meshgrid(columns, rows), -1).reshape(-1, 2)
    colours = patch.pixels[tuple(np.round(places[:, ::-1]).astype(int).T)]
    shown = colours[:, 3] >= _LEAST_OPACITY
    points = np.zeros(shown.sum(), _POINT)
    points["xyz"] = patch.points(places[shown]) + np.array([0, 0, _LIFT])
    points["bgra"] = colours[shown][:, [2, 1, 0, 3]]
    return points
