"""The `traj-predictor` command."""

import argparse
import importlib
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence

from traj_predictor.cli import commands
from traj_predictor.core._memory import tune_for_speed
from traj_predictor.core.errors import InputError
from traj_predictor.core.stop_signals import StopSignals

_REFUSED = 2
_SIGNALLED = 128  # plus the signal's number, as shells report it
_EXTRA_OF = {
    **dict.fromkeys(
        ("huggingface_hub", "matplotlib", "onnx", "safetensors", "torch", "torchvision"), "train"
    ),
    **dict.fromkeys(("timm", "transformers"), "extract"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Our matrices are small, so more BLAS threads would only spin. torch has threads of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_for_speed()
    with StopSignals() as stop:
        try:
            stop.interrupt_from_now()  # as an exception, so that unfinished outputs are removed
            return _run(argv)
        except BaseException as error:
            # An interrupted import may raise any error.
            if stop.received is None and not isinstance(error, KeyboardInterrupt):
                raise
            print("interrupted", file=sys.stderr)
            return _SIGNALLED + (stop.received or signal.SIGINT)


def _run(argv: Sequence[str] | None) -> int:
    arguments = _parser().parse_args(argv)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("traj_predictor").setLevel(logging.INFO)
    try:
        status = arguments.run(arguments) or 0
        sys.stdout.flush()  # so that a full disk or a closed pipe shows here
        return status
    except InputError as error:
        return _refuse(str(error))
    except ModuleNotFoundError as error:
        if error.name not in _EXTRA_OF:
            raise
        return _refuse(
            f"this needs {error.name}: in the checkout, run `pip install '.[{_EXTRA_OF[error.name]}]'`"
        )
    except BrokenPipeError:
        _drop_unwritten_output()
        return 0
    except OSError as error:
        _drop_unwritten_output()
        return _refuse(
            f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
        )
    except MemoryError:
        return _refuse("there is not enough memory for this")


def _drop_unwritten_output() -> None:
    """Otherwise Python flushes it again at exit, and prints an error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _refuse(reason: str) -> int:
    print(f"traj-predictor: {reason}", file=sys.stderr)
    return _REFUSED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("traj-predictor", description="Predict where tracked agents will go.")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        description = module.__doc__ or ""
        command = choices.add_parser(
            found.name.replace("_", "-"), help=description.splitlines()[0], description=description
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
