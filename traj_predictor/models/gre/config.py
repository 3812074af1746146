"""The sizes and switches that tell GRE's `paper` and `fast` configs apart."""

from dataclasses import dataclass

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class GreConfig:
    """The defaults are the `fast` config. With a prior, the decoder's layers only count the map's cells."""

    spatial: tuple[int, ...] = setting((16, 16, 16), "Widths of the 2D convolutions on each frame", low=4)
    strides: tuple[int, ...] = setting((2, 2, 2), "Their strides", low=1, high=4)
    spatial_dropout: tuple[float, ...] = setting(
        (0.0, 0.1, 0.2), "Channel dropout rate after each 2D convolution", low=0, high=0.9
    )
    temporal: tuple[int, ...] = setting(
        (16,), "Widths of the 3D convolution and of the 2D ones after it", low=1
    )
    relations: str = setting(
        "gated",
        "Relations between cells use gates or plain layers; `none` ignores the frames",
        choices=("gated", "plain", "none"),
    )
    relation_size: int = setting(16, "Width of a relation", low=4)
    relation_dropout: float = setting(0.2, "Channel dropout rate in the relation gate", low=0, high=0.9)
    size: int = setting(128, "Width of an agent's state", low=1)
    position_scale: float = setting(
        1.0, "For maps of the whole view, whose side is 1: the factor on a target's past positions", low=0.001
    )
    layers: int = setting(2, "Residual layers on an agent's state, for maps in the agent's frame", low=0)
    seed_size: int = setting(
        3, "Cells a side after the first deconvolution; each further one doubles them", low=1
    )
    decoder: tuple[int, ...] = setting((32, 16, 16), "Widths of all deconvolutions but the last", low=1)
    refine: bool = setting(True, "Use the spatial refinement network")
    refine_kernel: int = setting(3, "Side of that network's last large kernel, an odd number", low=1, high=15)
    samples: int = setting(5, "Dropout samples that a prediction averages, L", low=1, high=32)
    loss: str = setting(
        "likelihood",
        "The truth's negative log-likelihood, or the paper's squared error against a Gaussian",
        choices=("likelihood", "squared"),
    )
    cell_share: float = setting(0.4, "Side of a cell, divided by the path's expected error", low=0.05, high=2)
    drawn_maps: int = setting(
        32, "Targets per batch that train the maps, or 0 for all; all targets train the path", low=0
    )
    path_weight: float = setting(4.0, "Weight of the error of the path that the maps follow", low=0)
    outside_cost: float = setting(
        1.0, "With a prior: what a position beyond a map costs on top of its NLL; it enlarges the maps", low=0
    )

    @property
    def map_size(self) -> int:
        """Cells along a map's side."""
        return int(self.seed_size * 2 ** len(self.decoder))

    def check(self) -> None:
        """Refuse sizes that do not fit together."""
        if not len(self.spatial) == len(self.strides) == len(self.spatial_dropout) > 0:
            raise InputError("network.spatial, strides and spatial_dropout need one value for each layer")
        if not self.temporal or len(self.decoder) < 2:
            raise InputError("network.temporal needs one width or more, and network.decoder two or more")
        if self.refine_kernel % 2 == 0:
            raise InputError(f"network.refine_kernel must be odd, not {self.refine_kernel}")
