"""IA-PTP's two streams, its decoder and its loss."""

import torch
from torch import Tensor

from traj_predictor.features.iaptp.tensors import PLACE_SIZE
from traj_predictor.features.iaptp.windows import STEP, BoxFeatures
from traj_predictor.models._influence import influence
from traj_predictor.models._precision import quickly
from traj_predictor.models.iaptp.config import IaPtpConfig
from traj_predictor.models.iaptp.dense import DenseDecoder, DenseEncoder
from traj_predictor.models.iaptp.graph import InteractionStream
from traj_predictor.models.iaptp.modes import ModeHead, mixture_loss
from traj_predictor.models.iaptp.recurrent import RecurrentDecoder, RecurrentEncoder
from traj_predictor.models.network import Network

_TYPICAL_HEIGHT = 150.0  # px
_HALF_INFLUENCE = 0.1  # box heights by which a neighbour of influence 0.5 moves the last centre
_EDGE_COST = 0.03  # px of loss per open edge, so that those that do not help close


class IaPtp(Network):
    """Inputs are those of `box_tensors`. Boxes are centre and size, as normalised by `BoxScale`."""

    def __init__(self, features: BoxFeatures, config: IaPtpConfig) -> None:
        super().__init__()
        self._config = config
        self._graph_steps = (features.history_steps - 1 - features.graph_ages).tolist()
        self._height = _TYPICAL_HEIGHT / features.pixels if features.unit == "pixel" else 1.0
        self.interaction = None
        joint_size = config.box_size
        if config.edges != "none":
            self.interaction = InteractionStream(config, 4 + PLACE_SIZE, features.patch_size > 0)
            joint_size += config.interaction_size
        self.encoder: DenseEncoder | RecurrentEncoder
        self.decoder: DenseDecoder | RecurrentDecoder
        if config.streams == "dense":
            self.encoder = DenseEncoder(features.history_steps, config)
            self.decoder = DenseDecoder(joint_size, config, features.ego_input)
        else:
            self.encoder = RecurrentEncoder(config.box_size)
            self.decoder = RecurrentDecoder(joint_size, features.ego_input)
        state_size = config.box_size if config.streams == "dense" else joint_size
        self.mode_head = ModeHead(state_size, config.modes, 0.2 * self._height)

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """`best` (N, 45, 4), the outputs of `ModeHead`, and each slot's `influence` (N, K).

        With dense streams, an influence tells how far the last centre would move without that object, to
        first order in the decoder. In the thesis's network it is the edge weight.
        """
        return self._outputs(inputs, without_each=isinstance(self.decoder, DenseDecoder))

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """The batch also holds the true `future` (N, 45, 4) and `pixels` (N,) per unit."""
        outputs = self._outputs(batch, without_each=False)
        error = (outputs["best"] - batch["future"]) * batch["pixels"][:, None, None]
        # This equals the mean over the four corner coordinates.
        mse = (error[..., :2].square() + error[..., 2:].square() / 4).mean((1, 2))
        box_loss = (mse + 1).sqrt() if self._config.loss == "root" else mse
        mixture = mixture_loss(outputs, batch["future"])
        edges = _EDGE_COST * (self._config.edges == "gated") * outputs["influence"].sum(-1)
        return {"loss": box_loss + mixture + edges, "mse": mse, "mixture": mixture}

    def _outputs(self, inputs: dict[str, Tensor], *, without_each: bool) -> dict[str, Tensor]:
        """Unless `without_each`, the influences are the edge weights."""
        joint = self.encoder(inputs)
        if self.interaction is None:
            weights = 0 * inputs["classes"][:, -1, :, 0]
        else:
            with quickly(self.training and self._config.streams == "recurrent"):
                cases, weights = self.interaction.cases(
                    self._own_state(inputs), inputs, without_each=without_each
                )
            joint = torch.cat([cases[:, 0], joint], -1)  # equation 3.7
            if without_each and isinstance(self.decoder, DenseDecoder):
                ends = cases @ self.decoder.sensitivity(joint, inputs, self._config.interaction_size)
                weights = influence(ends, weights, _HALF_INFLUENCE * self._height)
        best, state = self.decoder(joint, inputs)
        return {"best": best, **self.mode_head(state, best), "influence": weights}

    def _own_state(self, inputs: dict[str, Tensor]) -> Tensor:
        """(N, G, 13): the pedestrian's node without an image, from its velocity and place."""
        boxes = inputs["history"][:, self._graph_steps] / self._height
        seconds = STEP * max(self._graph_steps[-1] - self._graph_steps[-2], 1)
        velocity = (boxes[:, 1:] - boxes[:, :-1]) / seconds
        place = inputs["place"][:, None].expand(-1, velocity.shape[1], -1)
        return torch.cat([velocity.clamp(-6, 6), place], -1)
