"""The losses on occupancy and paths, per vehicle. The third, equation 10, is `Gaussians.divergence`."""

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from traj_predictor.models.frm.config import FrmConfig

_SPREAD_WEIGHT = 0.03
_DRAFT_WEIGHT = 0.5


def occupancy_loss(occupancy: Tensor, truth: Tensor, known: Tensor) -> Tensor:
    """(N,): the cross-entropy of (N, A, W, L + 1) log-probabilities at the known (N, A, W) true pieces.

    The vehicle itself counts as much as all its neighbours.
    """
    surprise = -occupancy.gather(-1, truth[..., None])[..., 0] * known
    own, others = (
        surprise[:, part].sum((1, 2)) / known[:, part].sum((1, 2)).clamp(min=1)
        for part in (slice(1), slice(1, None))
    )
    return (own + others) / 2


def path_losses(
    outputs: dict[str, Tensor], truth: Tensor, known: Tensor, weights: Tensor, config: FrmConfig
) -> dict[str, Tensor]:
    """The best mode's reconstruction of the (N, 2, 30) truth over its (N, 30) known steps, in m.

    The (N,) weights correct for the sampling, so that the first mode and the ranking match real traffic.
    """
    rows = torch.arange(len(known), device=known.device)
    shares, last = known / known.sum(1, keepdim=True), known.sum(1).long() - 1

    def errors(paths: Tensor) -> tuple[Tensor, Tensor]:
        """The (N, P) mean and final distances of (N, P, 2, 30) paths."""
        x, y = (paths - truth[:, None]).square().unbind(2)
        distances = (x + y + 1e-4).sqrt()
        return (distances * shares[:, None]).sum(-1), distances[rows, :, last]

    paths = outputs["paths"]
    with torch.no_grad():
        mean, final = errors(paths)
        costs = mean + config.final_weight * final
        best = costs.argmin(1)
    taught = torch.stack([paths[rows, best], outputs.get("draft", paths)[rows, best], paths[:, 0]], 1)
    taught_mean, taught_final = errors(taught)
    own, draft, first = (taught_mean + config.final_weight * taught_final).unbind(1)
    spread = outputs["spread"][rows, best]
    miss = (taught[:, 0] - truth).detach() / spread
    # Student's t, since a tracker's jumps would inflate a Gaussian.
    surprise = ((3 * (miss.square() / 5).log1p() + spread.log()).sum(1) * shares).sum(1)
    loss = own + config.central * weights * first + _SPREAD_WEIGHT * surprise
    metrics = {"min_ade": mean.amin(1), "min_fde": final.amin(1)}
    if "draft" not in outputs:
        return {"loss": loss, **metrics}
    # The mode that is most often the nearest is an outer one, and a poor single guess.
    merits = -costs / config.tolerance
    merits[:, 0] += config.favour
    ranking = cross_entropy(outputs["logits"], merits.softmax(1), reduction="none")
    likeliest = outputs["logits"].argmax(1)
    loss = loss + _DRAFT_WEIGHT * draft + config.ranking_weight * weights * ranking
    return {
        "loss": loss,
        **metrics,
        "ade": mean[rows, likeliest],
        "fde": final[rows, likeliest],
        "ranking": ranking,
    }
