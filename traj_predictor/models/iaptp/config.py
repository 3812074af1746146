"""The sizes and switches that tell IA-PTP's `paper` and `fast` configs apart."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class IaPtpConfig:
    """The defaults are the `fast` config."""

    streams: str = setting(
        "dense",
        "Encode and decode boxes all at once, or step by step with GRUs",
        choices=("dense", "recurrent"),
    )
    box_size: int = setting(256, "Width of the box encoding", low=1)
    edges: str = setting(
        "gated",
        "Edge weights: reaching 0, from 0.5 up as in the thesis, all equal, or no graph at all",
        choices=("gated", "thesis", "uniform", "none"),
    )
    class_weights: bool = setting(True, "Give each context class its own convolution weights")
    node_size: int = setting(32, "Width of a graph node", low=1)
    relation_size: int = setting(16, "Width of the spatial relation's embedding", low=1)
    edge_size: int = setting(16, "Width of the two embeddings behind an edge weight", low=1)
    interaction_size: int = setting(48, "Width of the temporal GRU", low=1)
    decoder_layers: int = setting(2, "Residual layers of the dense decoder", low=0)
    modes: int = setting(4, "Number of ranked modes beside the best estimate", low=1, high=32)
    dropout: float = setting(0.1, "Dropout rate of the dense layers", low=0, high=0.9)
    edge_dropout: float = setting(0.2, "Dropout rate of a graph's edges", low=0, high=0.9)
    loss: str = setting("root", "Average each window's MSE, or its root", choices=("squared", "root"))
