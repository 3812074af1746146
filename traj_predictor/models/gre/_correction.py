"""From the prior's modes and a target's state to a better mixture, and to where its maps lie."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from traj_predictor.features.gre._prior_tensors import TRAITS
from traj_predictor.features.social_stage.windows import FUTURE_STEPS, HISTORY_STEPS
from traj_predictor.models.gre._mixture import Mixture
from traj_predictor.models.gre.config import GreConfig
from traj_predictor.models.gre.relations import Inputs

_KNOTS = (0, 2, 6, 11)  # the steps that heads give values for; the others are interpolated
_LEAST_SCALE = 3e-4  # m
_LEAST_CELL = 1e-3  # m
_SMOOTH = 2e-3  # m a step: below this, every track is as smooth as another
_LOGISTIC = 0.55  # the scale of a logistic distribution with a standard deviation of 1
# Of the peak, the body and the tail on the likeliest path, and on the lane.
_OWN_SCALES = (0.4, 1.0, 3.0, 1.0)
# The bounds are tight, since a prior that has learned on the job knows its site better than this network.
_KEPT = 0.8  # of a moving agent's probability, which stays with the prior's modes at least
_MOST_CHANGE = 0.8  # of the logarithms of those modes' scales
_MOST_SHIFT = 0.2  # of the prior's standard deviation about its likeliest path
_CREEP = 0.5  # m: a likeliest path that stays within this may be held at rest
_NEVER = 40.0  # off a logit
_MOST_OFF_CENTRE = 0.25  # of a map's side


def _length(vectors: Tensor) -> Tensor:
    squares = (vectors * vectors) @ vectors.new_tensor([[1], [1]])  # a sum over so short an axis is slow
    return (squares.squeeze(-1) + 1e-12).sqrt()


def _bounded(values: Tensor, bound: float) -> Tensor:
    return bound * (values / bound).tanh()


class Curves(nn.Linear):
    """A head that gives C smooth curves over the steps. They start at zero."""

    def __init__(self, size: int, count: int) -> None:
        super().__init__(size, count * len(_KNOTS))
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)
        times = np.log1p(np.arange(FUTURE_STEPS))
        shares = [np.interp(times, times[list(_KNOTS)], each) for each in np.eye(len(_KNOTS))]
        spread = torch.tensor(np.kron(shares, np.eye(count)), dtype=torch.float32)
        self.register_buffer("spread", spread, persistent=False)
        self._count = count

    def forward(self, state: Tensor) -> Tensor:
        """(..., T, C) from (..., size)."""
        curves = super().forward(state) @ self.get_buffer("spread")
        return curves.reshape(*state.shape[:-1], FUTURE_STEPS, self._count)


@dataclass(frozen=True)
class Reading:
    """What is made of a target's past and of its prior, before the scene is looked at."""

    own: Tensor  # (N, size)
    modes: Tensor  # (N, M, width)
    unit: Tensor  # (N,) m: about one step's way
    spread: Tensor  # (N, T, 2) m: the prior's standard deviation about its likeliest path
    guess: Tensor  # (N, T, 2) m: a first guess of the error, from that and from the track's roughness


class Reader(nn.Module):
    """The paper's q, from the past displacements and from the prior's modes."""

    def __init__(self, config: GreConfig) -> None:
        super().__init__()
        steps, knots, width = HISTORY_STEPS - 1, len(_KNOTS), config.size // 2
        self.mode = nn.Sequential(nn.Linear(4 * knots + 1, width), nn.SiLU())
        self.layers = nn.Sequential(
            nn.Linear(7 * steps - 3 + TRAITS + 2 + 7 * knots + width, config.size),
            nn.SiLU(),
            nn.Linear(config.size, config.size),
        )
        recency = 0.6 ** torch.arange(steps - 1, -1, -1.0)
        self.register_buffer("recency", recency, persistent=False)
        self.register_buffer("steps", torch.arange(1.0, FUTURE_STEPS + 1)[:, None], persistent=False)
        self.register_buffer("knots", torch.tensor(_KNOTS), persistent=False)

    def forward(self, inputs: Inputs) -> Reading:
        motion, known, paths, odds = (inputs[name] for name in ("motion", "known", "paths", "probabilities"))
        recency, steps, knots = map(self.get_buffer, ("recency", "steps", "knots"))
        changes = (motion[:, 1:] - motion[:, :-1]) * known[:, :-1, None]
        ways, jerks = _length(motion), _length(changes)
        pace = (ways * recency).sum(1) / ((known * recency).sum(1) + 1e-3)
        roughness = (jerks * recency[1:]).sum(1) / ((known[:, :-1] * recency[1:]).sum(1) + 1e-3)
        unit, deviations = (0.2 + pace)[:, None, None], inputs["deviations"] + _LEAST_SCALE
        gaps = paths - paths[:, :1]
        spread = ((gaps.square() + deviations.square()) * odds[..., None, None]).sum(1).sqrt() + _LEAST_SCALE
        simple = _SMOOTH / 2 + (0.03 * pace + 0.5 * roughness)[:, None, None] * steps
        shapes = torch.cat([_bounded(gaps / spread[:, None], 4), (deviations / spread[:, None]).log()], -1)
        modes = self.mode(torch.cat([shapes[:, :, knots].flatten(2), (odds[..., None] + 0.01).log() / 2], -1))
        bend = _bounded((paths[:, 0] - motion[:, -1:] * steps) / spread, 3)
        reach = (_length(paths[:, 0])[..., None] / steps / _SMOOTH).log1p() / 4
        lane = (inputs["lane_path"] - paths[:, 0]) * inputs["on_lane"][..., None] / (unit * steps)
        parts = (
            _bounded(motion / unit, 4),
            (4 * changes / unit).tanh(),
            (ways / _SMOOTH).log1p() / 3,
            (jerks / _SMOOTH).log1p() / 2,
            known,
            inputs["traits"],
            inputs["on_lane"],
            (2 * unit).log(),
            torch.cat([bend, (spread / simple).log() / 2, reach, _bounded(10 * lane, 3)], -1)[:, knots],
            (modes * odds[..., None]).sum(1),
        )
        own = self.layers(torch.cat([each.flatten(1) for each in parts], 1))
        return Reading(own, modes, unit[:, 0, 0], spread, (spread * simple).sqrt() / 2)


class Correction(nn.Module):
    """The prior's modes keep their paths, and are weighed and widened within bounds.

    Three more components lie on the likeliest path, or near it. They give the sharp peak and the heavy tail.
    A fourth follows the agent's lane.
    """

    def __init__(self, config: GreConfig) -> None:
        super().__init__()
        self._size, width, own = config.map_size, config.size // 2, len(_OWN_SCALES)
        self.to_modes = nn.Linear(config.size, width)
        self.of_modes = nn.Linear(width, width, bias=False)
        self.modes = Curves(width, 3)
        self._parts = [2, 1, 1, own, 2 * own, 2 * (own - 1)]
        self.own = Curves(config.size, sum(self._parts))
        self.shift = Curves(config.size, 2)
        self.cell = Curves(config.size, 1)
        self.register_buffer("ladder", torch.tensor(_OWN_SCALES)[:, None], persistent=False)

    def forward(self, states: Tensor, reading: Reading, inputs: Inputs) -> tuple[Mixture, Tensor]:
        """For (L, N, size) dropout samples: their mixture, and each one's (L, N, T, 2) path of peaks."""
        state, likeliest, spread = states.mean(0), inputs["paths"][:, 0], reading.spread
        error, rest, kept, odds, widths, skews = self.own(state).split(self._parts, -1)
        error = reading.guess * _bounded(error, 5).exp()
        reach = 1 / (1 / (_MOST_SHIFT * spread) + 1 / (2 * error.detach()))
        distance = _length(likeliest)[..., None]
        creeping = (2 - distance / _length(spread)[..., None].clamp(max=_CREEP / 2)).clamp(0, 1)
        peaks = (likeliest + reach * self.shift(states).tanh()) * (1 - creeping * (2 * rest).sigmoid())
        shape = -1, FUTURE_STEPS, len(_OWN_SCALES), 2
        scales = error[:, :, None] * self.get_buffer("ladder") * widths.tanh().exp().reshape(shape)
        skews = torch.cat([0 * error, skews.tanh()], -1).reshape(shape)
        paths = [peaks.mean(0)] * (len(_OWN_SCALES) - 1) + [inputs["lane_path"]]
        centres = torch.stack(paths, 2) + skews * scales
        odds = torch.cat([odds[..., :-1], odds[..., -1:] + _NEVER * (inputs["on_lane"][:, None] - 1)], -1)

        hidden = nn.functional.silu(self.of_modes(reading.modes) + self.to_modes(state)[:, None])
        favour, factors = _bounded(self.modes(hidden), _MOST_CHANGE).transpose(1, 2).split([1, 2], -1)
        weights = inputs["probabilities"][:, None] * (favour[..., 0] / 2).exp()
        floor = _KEPT * distance[:, -1:].tanh().square()
        kept = floor + (1 - floor) * kept.sigmoid()
        weights = [kept * weights / weights.sum(-1, keepdim=True), (1 - kept) * odds.softmax(-1)]
        scales = torch.cat([_LOGISTIC * inputs["deviations"].transpose(1, 2) * factors.exp(), scales], 2)
        mixture = Mixture(
            torch.cat(weights, -1),
            torch.cat([inputs["paths"].transpose(1, 2), centres], 2),
            scales * inputs["widening"][..., None, None] + _LEAST_SCALE,
        )
        return mixture, peaks

    def layout(self, state: Tensor, mixture: Mixture, peaks: Tensor) -> tuple[Tensor, Tensor]:
        """The (N, T, 2) middles and (N, T) cell sides of the maps of a mixture with (N, T, 2) peaks."""
        gaps, weights = mixture.centres - peaks[:, :, None], mixture.weights
        extent = (weights * _length(gaps.abs() + 3 * mixture.scales).log()).sum(-1).exp()
        cells = _LEAST_CELL + extent * 5 / self._size * _bounded(self.cell(state)[..., 0], 3).exp()
        # A sharp peak must lie in the middle of a cell. So a map leans towards the other modes only if they
        # are far off, and never for an agent that stands.
        lean = (weights[..., None] * gaps).sum(2) / cells[..., None]
        lean = _bounded(lean - lean.clamp(-1, 1), _MOST_OFF_CENTRE * self._size)
        moving = (_length(peaks) / cells / 4).tanh().square()[..., None]
        return peaks + cells[..., None] * (lean * moving + 0.5 * (1 - self._size % 2)), cells
