"""The frozen ResNet-18 that embeds crops and union masks (thesis section 3.3.1)."""

from pathlib import Path

import safetensors.torch
import torch
from huggingface_hub import hf_hub_download
from torch import Tensor, nn
from torchvision.models import resnet18

from traj_predictor.core.errors import InputError
from traj_predictor.models.network import Network

_WEIGHTS = "model.safetensors"
_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_DEVIATION = (0.229, 0.224, 0.225)


class ResNetBackbone(Network):
    """torchvision's ResNet-18 without its classifier."""

    mean: Tensor
    deviation: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.resnet = resnet18()
        self.resnet.fc = nn.Identity()
        self.register_buffer("mean", torch.tensor(_IMAGENET_MEAN).reshape(3, 1, 1), persistent=False)
        self.register_buffer(
            "deviation", torch.tensor(_IMAGENET_DEVIATION).reshape(3, 1, 1), persistent=False
        )

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        """`embeddings` (N, 512) of `patches` (N, 3, S, S), which are RGB from 0 to 1."""
        return {"embeddings": self.resnet((inputs["patches"] - self.mean) / self.deviation)}


def load_backbone(name_or_folder: str) -> ResNetBackbone:
    """The backbone from a model on huggingface.co, or from a folder, with a `model.safetensors`."""
    path = _weights_file(name_or_folder)
    try:
        weights = safetensors.torch.load_file(path)
    except (safetensors.SafetensorError, OSError) as error:
        raise InputError(f"cannot read {path} ({error}): download it again") from error
    backbone = ResNetBackbone()
    own = backbone.resnet.state_dict()
    weights = {name: tensor for name, tensor in weights.items() if not name.startswith("fc.")}
    misfits = [name for name in weights if name not in own or own[name].shape != weights[name].shape]
    misfits += [name for name in own if name not in weights and not name.endswith("num_batches_tracked")]
    if misfits:
        raise InputError(
            f"the backbone '{name_or_folder}' does not fit at {misfits[0]}: "
            "give a ResNet-18 with torchvision's names, such as timm/resnet18.a1_in1k"
        )
    backbone.resnet.load_state_dict(weights, strict=False)
    return backbone.eval()


def _weights_file(name_or_folder: str) -> Path:
    folder = Path(name_or_folder).expanduser()
    if (folder / _WEIGHTS).is_file():
        return folder / _WEIGHTS
    if folder.exists() or folder.is_absolute():
        raise InputError(
            f"{folder / _WEIGHTS} is missing: give the folder that holds the backbone's {_WEIGHTS}"
        )
    try:
        return Path(hf_hub_download(name_or_folder, _WEIGHTS))
    except Exception as error:  # the client's errors differ from release to release
        raise InputError(
            f"the backbone '{name_or_folder}' is not a folder, and huggingface.co did not deliver it "
            f"({type(error).__name__}): check the name, or give a folder with its {_WEIGHTS}"
        ) from error
