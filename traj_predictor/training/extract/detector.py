"""An off-the-shelf detector or segmenter, run through `transformers`."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import huggingface_hub
import numpy as np
import PIL.Image
import torch
import transformers
from huggingface_hub.constants import HF_HUB_CACHE

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import InputError
from traj_predictor.datasets.context.file import Detection
from traj_predictor.datasets.context.masks import box_and_outline

_log = logging.getLogger(__name__)
_WEIGHTS = "model.safetensors"


class Detector:
    """Finds objects in an image, on the GPU if there is one."""

    def __init__(self, name_or_folder: str, threshold: float) -> None:
        self._threshold = threshold
        folder = Path(name_or_folder).expanduser()
        source = str(folder) if folder.is_dir() else name_or_folder
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            if not folder.is_dir():
                _announce_download(source)
            config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
            task, kind = _task_and_class(name_or_folder, config)
            # Neither pickled weights nor a repository's own code is ever loaded.
            model = kind.from_pretrained(source, use_safetensors=True, trust_remote_code=False)
            processor = transformers.AutoImageProcessor.from_pretrained(source, trust_remote_code=False)
            device = "cuda" if torch.cuda.is_available() else "cpu"
            self._pipeline: Any = transformers.pipeline(task, model, image_processor=processor, device=device)
        except InputError:
            raise
        except Exception as error:  # these come from several libraries, and have no common base class
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"cannot load the model '{name_or_folder}' ({cause}): give a detector's name on "
                "huggingface.co, or a folder with its config and its safetensors weights"
            ) from error

    def __call__(self, pixels: Pixels) -> list[Detection]:
        """The objects in (height, width, 3) RGB pixels, with the model's own names as labels."""
        objects = []
        for found in self._pipeline(PIL.Image.fromarray(pixels), threshold=self._threshold):
            if "mask" in found:
                shape = box_and_outline(np.asarray(found["mask"]) > 0)
            else:
                corners = [found["box"][key] for key in ("xmin", "ymin", "xmax", "ymax")]
                shape = np.array(corners, float), np.zeros((0, 2))
            if shape:
                objects.append(Detection(found["label"], float(found["score"]), *shape))
        return objects


def _announce_download(name: str) -> None:
    if isinstance(huggingface_hub.try_to_load_from_cache(name, _WEIGHTS), str):
        return
    size = ""
    with suppress(Exception):  # loading it says what is wrong
        weights = huggingface_hub.get_hf_file_metadata(huggingface_hub.hf_hub_url(name, _WEIGHTS))
        size = f" ({weights.size / 1e6:.0f} MB)" if weights.size else ""
    _log.info("downloading the model %s%s from huggingface.co into %s", name, size, HF_HUB_CACHE)


def _task_and_class(name: str, config: Any) -> tuple[Any, Any]:
    architecture = (config.architectures or ["a model of no stated kind"])[0]
    if architecture.endswith("ForObjectDetection"):
        return "object-detection", getattr(transformers, architecture)
    if architecture.endswith(("ForSegmentation", "ForInstanceSegmentation", "ForUniversalSegmentation")):
        return "image-segmentation", getattr(transformers, architecture)
    raise InputError(
        f"'{name}' is {architecture}: give an object detector, or an instance or panoptic segmenter"
    )
