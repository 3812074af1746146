"""A bundle on a back end, which is what a stage is handed."""

import logging
import threading

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.engine_factory import EngineFactory
from traj_predictor.runtime._tensorrt.errors import NotInstalledError
from traj_predictor.runtime._tensorrt.library import find_tensorrt
from traj_predictor.runtime._tensorrt.session import TensorRtSession
from traj_predictor.runtime.bundle import MAIN_GRAPH, Bundle
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings

_log = logging.getLogger(__name__)


class Model:
    """Runs the graphs of a bundle. Call `run` and `close` from one thread at a time.

    If the settings insist on TensorRT, by its name or by asking for fp16, and it cannot start, that is an
    `InputError`. With `background`, ONNX Runtime answers until the engines are ready, and such an error
    comes from `run` if it is an engine that fails.
    """

    def __init__(self, bundle: Bundle, settings: RuntimeSettings, *, background: bool = False) -> None:
        self.bundle = bundle
        self._settings = settings
        self._sessions = {
            name: OnnxRuntimeSession(graph, settings.threads) for name, graph in bundle.graphs.items()
        }
        self._engines: dict[str, TensorRtSession] = {}  # for all graphs or for none
        self._switch = threading.Lock()  # so that new engines are announced before they can be given up
        self._factory: EngineFactory | None = None
        self._starter: threading.Thread | None = None
        self._refusal = ""
        self._backend = ""
        if settings.backend != "onnxruntime":
            self._start(background)
        elif settings.precision != "fp32":
            raise InputError(
                "ONNX Runtime computes in fp32 only: set precision to fp32, or backend to tensorrt"
            )
        else:
            self._announce("onnxruntime fp32: as requested")
        if self._refusal and self._starter is None:  # a background start's error is raised by `run`
            self.close()
            raise InputError(self._refusal)

    @property
    def backend(self) -> str:
        """Which back end runs the graphs now, in what precision, and why."""
        return self._backend

    def run(self, inputs: Tensors, graph: str = MAIN_GRAPH) -> Tensors:
        """The outputs of one graph, which later calls do not change. No axis may exceed its limit."""
        engine = self._engines.get(graph)
        if engine is not None and engine.takes(inputs):
            try:
                return engine.run(inputs)
            except Exception as error:  # the bindings raise several built-in kinds
                self._close_engines()
                self._give_up(f"the engine failed while running: {error}", self._settings.backend != "auto")
        if self._refusal:
            raise InputError(self._refusal)
        return self._sessions[graph].run(inputs)

    def close(self) -> None:
        """Stop a build that is under way, and free the GPU. ONNX Runtime answers any later call."""
        if self._factory is not None:
            self._factory.stop.set()
        if self._starter is not None:
            self._starter.join()
        if self._factory is not None and not self._refusal:
            self._backend = "onnxruntime fp32: the model was closed"
        self._close_engines()

    def _start(self, background: bool) -> None:
        try:
            gpu = Gpu()  # first, since importing TensorRT takes time and memory
            tensorrt = find_tensorrt()
        except Exception as error:  # whatever state the GPU's software is in, the CPU works
            self._fail_to_start(error)
            return
        self._factory = EngineFactory(tensorrt, gpu, self._settings)
        arguments = self._factory, f"tensorrt {self._settings.precision}: {tensorrt} on {gpu.name}"
        if background:
            self._announce("onnxruntime fp32: until the TensorRT engine is ready")
            self._starter = threading.Thread(target=self._load_engines, args=arguments, daemon=True)
            self._starter.start()
        else:
            self._load_engines(*arguments)

    def _load_engines(self, factory: EngineFactory, backend: str) -> None:
        engines = {}
        try:
            for name, reference in self._sessions.items():
                engines[name] = factory.engine(self.bundle, name, reference).session
        except Exception as error:
            for engine in engines.values():
                engine.close()
            if not factory.stop.is_set():
                self._fail_to_start(error)
            return
        with self._switch:
            self._engines = engines
            self._announce(backend)

    def _fail_to_start(self, error: Exception) -> None:
        fatal = self._settings.backend != "auto" or self._settings.precision != "fp32"
        if isinstance(error, NotInstalledError) and not fatal:
            self._announce(f"onnxruntime fp32: {error}")
        else:
            self._give_up(str(error), fatal)

    def _give_up(self, cause: str, fatal: bool) -> None:
        if not fatal:
            self._announce(f"onnxruntime fp32: {cause}", logging.WARNING)
            return
        self._refusal = (
            f"{self.bundle.name} cannot run on TensorRT in {self._settings.precision}: {cause}. "
            "With backend auto and precision fp32 it runs on the CPU"
        )
        self._backend = f"none: {cause}"

    def _announce(self, backend: str, level: int = logging.INFO) -> None:
        self._backend = backend
        _log.log(level, "%s runs on %s", self.bundle.name, backend)

    def _close_engines(self) -> None:
        with self._switch:
            engines, self._engines = self._engines, {}
        for engine in engines.values():
            engine.close()
