"""The sizes and switches that tell FRM's `paper` and `fast` configs apart."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class FrmConfig:
    """The defaults are the `fast` config."""

    modes: int = setting(6, "Number of ranked modes, F", low=1, high=32)
    size: int = setting(128, "Width of a vehicle's state", low=1)
    lane_size: int = setting(48, "Width of a lane piece's features", low=1)
    relation_size: int = setting(32, "Width of a neighbour's features and of an interaction edge, d", low=1)
    components: int = setting(3, "Gaussians in an edge's prior, K", low=1)
    waypoints: int = setting(3, "Future times with an occupancy, evenly spaced", low=2, high=30)
    encoder: str = setting(
        "mlp", "Encode motion as departures from constant velocity, or step by step", choices=("mlp", "gru")
    )
    geometry: bool = setting(
        True, "Tell the network which lanes a vehicle can reach, and where constant velocity takes it"
    )
    relations: str = setting(
        "learned",
        "Edges: a mix of the prior's means per mode, random samples, or none",
        choices=("learned", "sampled", "none"),
    )
    goals: str = setting(
        "learned",
        "Goals: attention over the final occupancy per mode, or one sampled lane segment",
        choices=("learned", "sampled"),
    )
    refinements: int = setting(2, "How often a path is refined with the lanes under it", low=0, high=4)
    dropout: float = setting(0.0, "Dropout rate of the hidden units", low=0, high=0.9)
    central: float = setting(0.1, "Weight of the loss that makes the first mode the best single guess", low=0)
    favour: float = setting(0.0, "Log-odds by which the ranking prefers that first mode", low=0, high=3)
    tolerance: float = setting(
        2.0, "The ranking also rewards a mode that is about this much worse than the best", "m", low=0.001
    )
    final_weight: float = setting(0.5, "Weight of the final error beside the mean error", low=0)
    ranking_weight: float = setting(0.2, "Weight of the ranking loss", low=0)
    occupancy_weight: float = setting(0.2, "Weight of the waypoint occupancy's loss", low=0)
