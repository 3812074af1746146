"""One frame of boxes, ready for the network and the Kalman filter."""

from dataclasses import dataclass

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.features.iaptp.windows import BoxWindows
from traj_predictor.stages.box.camera import CameraView
from traj_predictor.stages.box.ego_motion import EgoMotion
from traj_predictor.stages.box.kalman import BoxTraits
from traj_predictor.stages.box.lift import Sighting


@dataclass(frozen=True)
class BoxInputs:
    """What the stage knows of a frame's A boxes, and shows the network of N of them."""

    view: CameraView
    motion: EgoMotion
    sighting: Sighting | None  # None unless a history is ego-compensated
    trust: Floats  # (A,) from 0 to 1: the weight of the ego-compensated forecast
    history: Floats  # (A, T, 4) corners in pixels, ego-compensated wherever the trust is above 0
    seen: Floats  # (A, T, 4) never ego-compensated
    lengths: Ints  # (A,) steps that were observed
    traits: BoxTraits
    targets: Ints  # (N,) rows
    context: Ints  # (A, K) each target's neighbours, then -1
    windows: BoxWindows | None  # None without targets
    missing: tuple[str, ...]  # the inputs that would have helped
