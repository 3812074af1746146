"""Social-STAGE behind the trainer's interface."""

import torch
from torch import Tensor

from traj_predictor.features.social_stage.windows import ROAD_USERS, GroundFeatures
from traj_predictor.models.network import Network
from traj_predictor.models.social_stage._clearance import intrusion
from traj_predictor.models.social_stage._road_users import RoadUserStream
from traj_predictor.models.social_stage.config import SocialStageConfig
from traj_predictor.models.social_stage.losses import fast_losses, paper_losses
from traj_predictor.models.social_stage.neighbours import NeighbourStream
from traj_predictor.models.social_stage.scene import SceneStream

_STREAMS = {ROAD_USERS: RoadUserStream, "neighbours": NeighbourStream, "scene": SceneStream}


class SocialStage(Network):
    """Inputs are those of `ground_tensors`, and outputs are in its `AgentFrames`."""

    spread_scale: Tensor
    sharpness: Tensor

    def __init__(self, features: GroundFeatures, config: SocialStageConfig) -> None:
        super().__init__()
        self._config = config
        self.stream = _STREAMS[features.graph](config)
        self.register_buffer("spread_scale", torch.ones(()))  # both are set on validation data
        self.register_buffer("sharpness", torch.ones(()))

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """`paths` (N, M, 12, 2), their `spread` along x and y, their `logits` (N, M), and any `influence`."""
        outputs = self.stream(inputs)
        return outputs | {
            "spread": self.spread_scale * outputs["spread"],
            "logits": self.sharpness * outputs["logits"],
        }

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """The batch also holds the true `future` (N, 12, 2), `future_known` (N, 12) and `unit` (N,) in m."""
        outputs = self.stream(batch)
        if isinstance(self.stream, SceneStream):
            return paper_losses(outputs, batch)
        terms = fast_losses(outputs, batch, self._config)
        if "obstacles" in batch:
            terms["intrusion"] = intrusion(
                outputs["paths"][:, 0] * batch["unit"][:, None, None], batch["obstacles"]
            )
            terms["loss"] = terms["loss"] + self._config.clearance_weight * terms["intrusion"]
        return terms
