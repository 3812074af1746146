from support.requirements import missing
from traj_predictor.core.errors import InputError
from traj_predictor.runtime._tensorrt.library import find_tensorrt


def real_tensorrt():
    """The installed TensorRT or TensorRT-RTX."""
    try:
        return find_tensorrt()
    except InputError:
        return missing("install the TensorRT-RTX builder, as `make venv` does")
