"""Building TensorRT engines ahead of the first launch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import cache_folder
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.engine_factory import EngineFactory
from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime._tensorrt.library import find_tensorrt
from traj_predictor.runtime.bundle import Bundle
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings


@dataclass(frozen=True)
class BuiltEngine:
    """An engine in the cache."""

    path: Path
    precision: str
    tensorrt: str  # the flavour and version that can load it
    difference: float | None  # from ONNX Runtime, relative; None if there was no GPU to run it

    def __str__(self) -> str:
        check = "not run, because there is no GPU"
        if self.difference is not None:
            check = f"within {self.difference:.1e} of ONNX Runtime"
        return f"{self.path}: {self.precision}, {self.tensorrt}, {check}"


def build_engines(bundles: Sequence[Bundle], settings: RuntimeSettings) -> Iterator[BuiltEngine]:
    """Put every graph's engine into the cache, unless it is there, and check it if there is a GPU."""
    tensorrt = find_tensorrt()
    try:
        gpu = Gpu()
    except EngineError as error:
        if not tensorrt.rtx:
            raise EngineError(
                f"{tensorrt} builds only on the GPU that will run the engine, but {error}"
            ) from error
        gpu = None
    _make_folder(cache_folder(settings.engine_cache))
    factory = EngineFactory(tensorrt, gpu, settings, must_store=True)
    for bundle in bundles:
        for name, graph in bundle.graphs.items():
            # Opening it also checks the graph against the bundle.
            reference = OnnxRuntimeSession(graph, settings.threads)
            if gpu is None:
                factory.plan(bundle, name)
                difference = None
            else:
                engine = factory.engine(bundle, name, reference)
                engine.session.close()
                difference = engine.difference
            yield BuiltEngine(factory.path(bundle, name), settings.precision, str(tensorrt), difference)


def _make_folder(folder: Path) -> None:
    """Before the build, so that minutes of it are not lost."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot keep engines in {folder} ({error.strerror}): choose another folder"
        ) from error
