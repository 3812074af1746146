"""The thesis's box encoder and decoder (sections 3.4 and 3.5), which work step by step."""

import torch
from torch import Tensor, nn

from traj_predictor.features.iaptp.windows import FUTURE_STEPS
from traj_predictor.models._precision import quickly


class RecurrentEncoder(nn.Module):
    """A GRU over the observed boxes."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.gru = nn.GRU(4, size, batch_first=True)

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        """(N, size): the last hidden state."""
        return self.gru(inputs["history"])[0][:, -1]


class RecurrentDecoder(nn.Module):
    """Equations 3.8 and 3.9: a GRU that starts from the joint encoding and is fed its own state."""

    def __init__(self, size: int, ego_input: bool) -> None:
        super().__init__()
        self.attention = nn.Linear(size, size)
        self.cell = nn.GRUCell(size + 2 * ego_input, size)
        self.box = nn.Linear(size, 4)

    def forward(self, joint: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The (N, 45, 4) future boxes, and the (N, size) encoding that modes are read from."""
        state, fed, states = joint, self.attention(joint).softmax(-1) * joint, []
        with quickly(self.training):
            for step in range(FUTURE_STEPS):
                if "ego" in inputs:
                    fed = torch.cat([fed, inputs["ego"][:, step]], -1)
                fed = state = self.cell(fed, state)
                states.append(state)
        # The thesis has no modes, so they must not train its layers.
        return self.box(torch.stack(states, 1).float()), joint.detach()
