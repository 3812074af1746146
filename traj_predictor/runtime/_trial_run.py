"""The program with which `doctor` learns whether ONNX Runtime crashes: it runs the bundles that it is given.

It prints the version as soon as the import has worked.
"""

import sys
from contextlib import suppress

import onnxruntime

from traj_predictor.core.errors import InputError
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession


def _main(threads: str, *bundles: str) -> None:
    print(onnxruntime.__version__, flush=True)
    for name in bundles:
        with suppress(InputError):  # `doctor` reports it as that bundle's fault
            for graph in open_bundle(name).graphs.values():
                OnnxRuntimeSession(graph, int(threads)).run(graph.sample_inputs(2))


if __name__ == "__main__":
    _main(*sys.argv[1:])
