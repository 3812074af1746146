"""From a bundle's graph to an engine that can be trusted."""

import logging
import threading
from dataclasses import dataclass
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import cache_folder
from traj_predictor.runtime._tensorrt.build_process import build_plan, shape_profile
from traj_predictor.runtime._tensorrt.comparison import compare
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.engine_cache import CacheEntry, EngineKey
from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime._tensorrt.library import HOW_TO_INSTALL, TensorRt
from traj_predictor.runtime._tensorrt.session import TensorRtSession, UnloadableError
from traj_predictor.runtime.bundle import Bundle
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings

_log = logging.getLogger(__name__)
_AMPERE = (8, 0)  # compute capability


@dataclass(frozen=True)
class CheckedEngine:
    """An engine that agrees with ONNX Runtime."""

    session: TensorRtSession
    difference: float  # as `compare` gives it


class EngineFactory:
    """Builds, caches, loads and checks engines. Only TensorRT-RTX can build without a GPU."""

    def __init__(
        self, tensorrt: TensorRt, gpu: Gpu | None, settings: RuntimeSettings, *, must_store: bool = False
    ) -> None:
        self._tensorrt = tensorrt
        self._gpu = gpu
        self._precision = settings.precision
        self._folder = cache_folder(settings.engine_cache)
        self._must_store = must_store
        self.stop = threading.Event()  # set from any thread, it ends a build

    def path(self, bundle: Bundle, graph: str) -> Path:
        """Where the graph's engine is cached."""
        return self._entry(bundle, graph).path

    def plan(self, bundle: Bundle, graph: str) -> tuple[bytes, bool]:
        """The serialised engine, and whether it came from the cache."""
        if self._tensorrt.rtx and self._gpu is not None:
            major, minor = self._gpu.capability
            if not hasattr(self._tensorrt.api.ComputeCapability, f"SM{major}{minor}"):
                raise EngineError(f"{self._tensorrt} does not support {self._gpu}: {HOW_TO_INSTALL}")
            if self._gpu.capability < _AMPERE:
                raise EngineError(f"TensorRT-RTX has no FP32 layers for {self._gpu}: {HOW_TO_INSTALL}")
        entry = self._entry(bundle, graph)
        if (plan := entry.read()) is not None:
            return plan, True
        with entry.turn_to_build(self.stop):
            if (plan := entry.read()) is not None:  # built by the process that we waited for
                return plan, True
            return self._build(bundle, graph, entry.why_missing()), False

    def engine(self, bundle: Bundle, graph: str, reference: OnnxRuntimeSession) -> CheckedEngine:
        """The graph on the GPU, warmed up and compared with `reference`. The caller closes its session."""
        assert self._gpu is not None
        plan, cached = self.plan(bundle, graph)
        try:
            session = TensorRtSession(self._tensorrt, self._gpu, bundle.graphs[graph], plan)
        except UnloadableError:
            if not cached:
                raise
            with self._entry(bundle, graph).turn_to_build(self.stop):
                plan = self._build(bundle, graph, "the cached engine does not load")
            session = TensorRtSession(self._tensorrt, self._gpu, bundle.graphs[graph], plan)
        try:
            return CheckedEngine(session, compare(session, reference, bundle.graphs[graph], self._precision))
        except BaseException:
            session.close()
            raise

    def _entry(self, bundle: Bundle, name: str) -> CacheEntry:
        graph = bundle.graphs[name]
        # TensorRT-RTX compiles for the GPU only when an engine is loaded. Stored keys hold this name.
        gpu = "Ampere or later" if self._tensorrt.rtx else str(self._gpu)
        key = EngineKey(graph.sha256, str(self._tensorrt), gpu, self._precision, shape_profile(graph))
        return CacheEntry(self._folder, f"{bundle.name}-{name}", key)

    def _build(self, bundle: Bundle, name: str, reason: str) -> bytes:
        graph = bundle.graphs[name]
        _log.info(
            "building an %s engine for %s/%s, which can take minutes (%s)",
            self._precision,
            bundle.name,
            name,
            reason,
        )
        try:
            plan = build_plan(graph, self._precision, self.stop)
        except EngineError as error:
            raise EngineError(f"{self._tensorrt} cannot build {graph.path}: {error}") from error
        try:
            self._entry(bundle, name).write(plan)
        except (InputError, OSError) as error:
            if self._must_store:
                raise
            _log.warning("%s. The engine will be built at every start: set engine_cache", error)
        return plan
