"""The visual bundle, which is too large to ship."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from huggingface_hub import hf_hub_download
from huggingface_hub.errors import LocalEntryNotFoundError

from support.requirements import missing
from traj_predictor.training.adapter import shipped_adapters
from traj_predictor.training.export import join_adapter

BACKBONE = "timm/resnet18.a1_in1k"


@cache
def hub_folder(name, *files):
    """The folder that holds a public model's weights, and these other files of it."""
    try:
        paths = [Path(hf_hub_download(name, file)) for file in ("model.safetensors", *files)]
    except LocalEntryNotFoundError:
        missing(f"{name} cannot be fetched from huggingface.co")
    return paths[0].parent


@cache
def visual_bundle():
    """The folder of `iaptp-visual`, exported once per test run. Do not change it."""
    hub_folder(BACKBONE)
    scratch = Path(tempfile.mkdtemp(prefix="iaptp-visual-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return join_adapter(shipped_adapters()["iaptp-visual"], scratch / "bundle").folder
