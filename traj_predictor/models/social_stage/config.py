"""The sizes and switches that tell Social-STAGE's `paper` and `fast` configs apart."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class SocialStageConfig:
    """With the paper's graph, only the first four settings and the last count."""

    modes: int = setting(6, "Number of ranked modes, M", low=1, high=32)
    interaction: bool = setting(True, "Use the graph; without it, every agent is alone")
    attention: bool = setting(True, "Use multi-attention; without it, the adjacency alone weighs the edges")
    dropout: float = setting(0.0, "Dropout rate of the hidden units", low=0, high=0.9)
    size: int = setting(96, "Width of an agent's state", low=1)
    layers: int = setting(2, "Residual layers of the decoder", low=0)
    edge_size: int = setting(16, "Width of an edge's features", low=1)
    heads: int = setting(2, "Attention maps over time and neighbours", low=1)
    edge_dropout: float = setting(0.1, "Share of neighbours hidden in training", low=0, high=0.9)
    central: float = setting(
        1.0, "Weight of the loss that makes the first mode the best single guess; 0 makes all alike", low=0
    )
    handicap: float = setting(
        0.7, "Another mode wins only if its error is below this share of the first mode's", low=0.05, high=1
    )
    final_weight: float = setting(0.5, "Weight of the best final error beside the best mean error", low=0)
    ranking_weight: float = setting(0.1, "Weight of the ranking loss", low=0)
    central_final: float = setting(0.0, "Weight of the first mode's final error, beside its mean", low=0)
    reaction_size: int = setting(64, "Width of the reaction to the neighbours, among road users", low=1)
    clearance_weight: float = setting(
        0.0, "Weight of the metres by which the first mode cuts into a road user's room", low=0
    )
    residual: bool = setting(False, "Add each agent's own motion to the output of the paper's graph")
