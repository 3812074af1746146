"""The winner-takes-all and ranking losses, as printed and as the `fast` config has them."""

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from traj_predictor.models.social_stage.config import SocialStageConfig

_SPREAD_WEIGHT = 0.02


def paper_losses(outputs: dict[str, Tensor], batch: dict[str, Tensor]) -> dict[str, Tensor]:
    """Equations 4 to 6, per agent."""
    error = (outputs["paths"] - batch["future"][:, None]) * batch["future_known"][:, None, :, None]
    regression, winner = error.flatten(2).norm(dim=-1).min(1)
    ranking = cross_entropy(outputs["logits"], winner, reduction="none")
    return {"loss": regression + ranking, "regression": regression, "ranking": ranking}


def fast_losses(
    outputs: dict[str, Tensor], batch: dict[str, Tensor], config: SocialStageConfig
) -> dict[str, Tensor]:
    """Per agent. Distances are in metres, over the future steps that are known."""
    known, unit = batch["future_known"], batch["unit"][:, None, None]
    rows = torch.arange(len(known), device=known.device)
    shares, last = known / known.sum(1, keepdim=True), known.sum(1).long() - 1
    paths, truth = outputs["paths"].transpose(2, 3), batch["future"].transpose(1, 2)[:, None].contiguous()

    def errors(some_paths: Tensor) -> tuple[Tensor, Tensor]:
        """The (N, P) mean and final distances of (N, P, 2, T) paths."""
        x, y = (some_paths - truth).square().unbind(2)
        distances = (x + y + 1e-6).sqrt() * unit
        return (distances * shares[:, None]).sum(-1), distances[rows, :, last]

    with torch.no_grad():
        mean, final = errors(paths)
        # A head start for the first mode drives the others away from it, until it truly is the likeliest.
        handicap = torch.ones_like(mean[0])
        handicap[0] = config.handicap if config.central else 1
        nearest = mean.argmin(1)
        taught = torch.stack([0 * nearest, (mean * handicap).argmin(1), (final * handicap).argmin(1)], 1)
        miss = paths[rows, nearest] - truth[:, 0]
    taught_mean, taught_final = errors(paths[rows[:, None], taught])
    first = taught_mean[:, 0] + config.central_final * taught_final[:, 0]
    regression = config.central * first + taught_mean[:, 1] + config.final_weight * taught_final[:, 2]
    ranking = cross_entropy(outputs["logits"], nearest, reduction="none")
    spread = outputs["spread"].transpose(2, 3)[rows, nearest]
    surprise = (((miss / spread).square() / 2 + spread.log()).sum(1) * shares).sum(1)
    loss = regression + config.ranking_weight * ranking + _SPREAD_WEIGHT * surprise
    likeliest = outputs["logits"].argmax(1)
    return {
        "loss": loss,
        "min_ade": mean.amin(1),
        "min_fde": final.amin(1),
        "ade": mean[rows, likeliest],
        "fde": final[rows, likeliest],
        "ranking": ranking,
    }
