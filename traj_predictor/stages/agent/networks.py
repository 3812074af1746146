"""Running Social-STAGE and FRM bundles and correcting FRM's speeds, for the agent stage and benchmarks."""

import math
from dataclasses import replace

import numpy as np

from traj_predictor.core._kernels import Singles2, kernel
from traj_predictor.core._scalars import first_highest, scale, total
from traj_predictor.core.arrays import Floats, Points, Tensors, pairs
from traj_predictor.features.frm import windows as vehicle_windows
from traj_predictor.features.frm.tensors import VehicleFrames, sampling_noise, vehicle_tensors
from traj_predictor.features.frm.windows import (
    FUTURE_TIMES,
    HORIZON,
    STANDING,
    VehicleFeatures,
    VehicleWindows,
)
from traj_predictor.features.social_stage import windows as ground_windows
from traj_predictor.features.social_stage.tensors import AgentFrames, ground_tensors
from traj_predictor.features.social_stage.windows import GroundFeatures, GroundWindows
from traj_predictor.runtime.bundle import MAIN_GRAPH
from traj_predictor.runtime.model import Model
from traj_predictor.stages.ground.modes import Modes

_CREEP = 1.5  # m within the horizon
_TOWN_DRIFT = 2.0  # m within the horizon


class _PathNetwork:
    """A graph with one row per agent, whose outputs are `paths`, `spread`, `logits` and any `influence`."""

    def __init__(self, model: Model) -> None:
        bundle = model.bundle
        self.name, self.classes = bundle.name, bundle.classes
        self._model = model
        self._most_agents = bundle.graphs[MAIN_GRAPH].limits["agents"]

    def _run(
        self, inputs: Tensors, frames: AgentFrames | VehicleFrames, slots: tuple[int, ...]
    ) -> tuple[Modes, Floats]:
        """`slots` is the shape of the influences."""
        outputs = self._outputs(inputs, slots[0])
        modes = Modes(
            _softmax(outputs["logits"]), frames.world(outputs["paths"]), frames.covariances(outputs["spread"])
        )
        return modes, outputs.get("influence", np.zeros(slots))

    def _outputs(self, inputs: Tensors, count: int) -> Tensors:
        if count <= self._most_agents:
            return self._model.run(inputs)
        parts = [
            self._model.run({name: rows[start : start + self._most_agents] for name, rows in inputs.items()})
            for start in range(0, count, self._most_agents)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class AgentNetwork(_PathNetwork):
    """People's windows in, modes in metres out."""

    def __init__(self, model: Model) -> None:
        self.features = model.bundle.features(GroundFeatures(), ground_windows.FAMILY, "people on the ground")
        super().__init__(model)

    def predict(self, windows: GroundWindows) -> tuple[Modes, Floats]:
        """Unsorted modes of 12 steps, and each neighbour slot's (N, K) influence, for one or more agents.

        With the paper's graph, the windows must be those of one scene.
        """
        return self._run(*ground_tensors(windows, self.features), windows.other_lengths.shape)


class VehicleNetwork(_PathNetwork):
    """Vehicles' windows in, modes in metres out."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        """The seed is for a bundle that samples."""
        self.features = model.bundle.features(VehicleFeatures(), vehicle_windows.FAMILY, "vehicles")
        super().__init__(model)
        inputs = model.bundle.graphs[MAIN_GRAPH].inputs
        self._noises = {
            name: tuple(map(int, shape[1:])) for name, shape in inputs.items() if name.endswith("_noise")
        }
        self._seed = seed

    def predict(self, windows: VehicleWindows) -> tuple[Modes, Floats]:
        """Unsorted modes of 30 steps, and each slot's (N, K) influence, for one or more vehicles."""
        inputs, frames = vehicle_tensors(windows, traffic=self.features.traffic)
        for index, (name, shape) in enumerate(self._noises.items()):
            inputs[name] = sampling_noise(windows.keys, len(self._noises) * self._seed + index, shape)
        modes, influence = self._run(inputs, frames, windows.lengths[:, 1:].shape)
        velocities = inputs["motion"][:, 0, 2:]
        if not self.features.traffic:  # such a bundle never saw a motorway
            modes = without_town_drift(modes, frames, velocities)
        return held_at_rest(modes, windows.tracks[:, 0, -1], velocities), influence


def held_at_rest(modes: Modes, positions: Points, velocities: Floats) -> Modes:
    """A network never outputs exactly zero, and a planner would brake for every parked car that creeps."""
    standing = np.hypot(*velocities.T) < STANDING
    if not standing.any():
        return modes
    places = pairs(positions)[:, None]
    creeping = standing[:, None] & (np.linalg.norm(modes.points[:, :, -1] - places, axis=-1) < _CREEP)
    return replace(modes, points=np.where(creeping[..., None, None], places[:, None], modes.points))


def without_town_drift(modes: Modes, frames: VehicleFrames, velocities: Floats) -> Modes:
    """The network learned that fast town traffic slows down. The stretch must scale only real braking."""
    if (frames.stretch == 1).all():
        return modes
    ends = frames.local(modes.points[:, :, -1] @ (1, 1j)).real
    drift = np.clip(
        (modes.probabilities * ends).sum(1) - HORIZON * velocities[:, 0], -_TOWN_DRIFT, _TOWN_DRIFT
    )
    excess = (drift * (frames.stretch - 1) * frames.forward)[:, None] * (FUTURE_TIMES / HORIZON) ** 2
    return replace(modes, points=modes.points - pairs(excess)[:, None])


@kernel
def _softmax(logits: Singles2) -> Floats:
    """What is not finite is left for the caller to find."""
    odds = np.empty(logits.shape)
    for row in range(len(logits)):
        most = logits[row, first_highest(logits[row])]
        for mode, logit in enumerate(logits[row]):
            odds[row, mode] = math.exp(np.float64(logit - most))
        scale(odds[row], 1 / total(odds[row]))
    return odds
