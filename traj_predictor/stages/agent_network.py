"""Running a Social-STAGE bundle, for the agent stage and the benchmarks alike."""

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import updated
from traj_predictor.features.ground_tensors import ground_tensors
from traj_predictor.features.ground_windows import FAMILY, GroundFeatures, GroundWindows
from traj_predictor.runtime.bundle import MAIN_GRAPH
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent_modes import Modes


class AgentNetwork:
    """Windows in, modes in metres out."""

    def __init__(self, model: Model) -> None:
        bundle = model.bundle
        if bundle.family != FAMILY:
            raise InputError(
                f"the bundle '{bundle.name}' is of the family {bundle.family}, which does not predict "
                f"people on the ground: give one of the family {FAMILY}"
            )
        self.name, self.classes = bundle.name, bundle.classes
        self.features = updated(GroundFeatures(), bundle.config.get("features", {}))
        self._model = model
        self._most_agents = bundle.graphs[MAIN_GRAPH].limits["agents"]

    def predict(self, windows: GroundWindows) -> tuple[Modes, Floats]:
        """Unsorted modes of 12 steps, and each neighbour slot's (N, K) influence, for one or more agents.

        With the paper's graph, the windows must be those of one scene.
        """
        inputs, frames = ground_tensors(windows, self.features)
        parts = [
            self._model.run({name: rows[start : start + self._most_agents] for name, rows in inputs.items()})
            for start in range(0, len(windows), self._most_agents)
        ]
        outputs = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        with np.errstate(invalid="ignore", over="ignore"):  # the caller looks for what is not finite
            odds = np.exp(outputs["logits"] - outputs["logits"].max(1, keepdims=True), dtype=float)
            modes = Modes(
                odds / odds.sum(1, keepdims=True),
                frames.world(outputs["paths"]),
                frames.covariances(outputs["spread"]),
            )
        return modes, outputs.get("influence", np.zeros(windows.other_lengths.shape))
