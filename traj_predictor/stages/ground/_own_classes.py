"""The user's own classes, as the models see them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from traj_predictor.core.labels import OwnClass
from traj_predictor.core.tracks import GroundTracks


def as_known_classes(tracks: GroundTracks, classes: Mapping[str, OwnClass]) -> GroundTracks:
    """Each such track as the class that it moves like, with its declared size if the tracker gives none."""
    if not classes or classes.keys().isdisjoint(tracks.labels):
        return tracks
    own = [classes.get(label, OwnClass()) for label in tracks.labels]
    return replace(
        tracks,
        labels=[each.moves_like or label for each, label in zip(own, tracks.labels, strict=True)],
        extents=np.where(tracks.extents > 0, tracks.extents, [each.size for each in own]),
    )
