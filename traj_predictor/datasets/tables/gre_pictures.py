"""The images of fixed cameras, kept no larger than a view of the ground needs them."""

from pathlib import Path

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.errors import InputError
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.tables.gre import Film


def read_picture(path: Path) -> Pixels:
    """(height, width, 3) RGB."""
    image = cv2.imread(str(path)) if path.is_file() else None
    if image is None:
        raise InputError(f"{path} is missing or is not a valid image: download it again")
    return np.ascontiguousarray(image[..., ::-1], np.uint8)


def shrunk(picture: Pixels, factor: int) -> Pixels:
    """The image with squares of `factor` pixels a side averaged."""
    return np.asarray(
        cv2.resize(picture, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA), np.uint8
    )


def for_shrunk(homography: Floats, factor: int) -> Floats:
    """The (3, 3) homography of an image that is `shrunk` by this factor."""
    shift = (factor - 1) / 2
    return homography @ np.array([[factor, 0, shift], [0, factor, shift], [0, 0, 1]])


def sdd_film(root: Path, scene: GroundScene, pixel: float) -> Film:
    """A video's reference image, with pixels of up to `pixel` metres. `root` holds `original/`."""
    place, _, number = scene.name.lower().rpartition("_")
    folder = root / "original" / "annotations"
    home = next((path for path in folder.glob("*") if path.name.lower() == place), folder / place)
    factor = max(int(pixel / scene.pixel), 1)
    image = shrunk(read_picture(home / f"video{number}" / "reference.jpg"), factor)
    return Film(lambda _: image, for_shrunk(np.diag([scene.pixel, scene.pixel, 1]), factor), empty=True)
