# rosidl generates `traj_predictor.msg` elsewhere and may overwrite this file: add nothing to it.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
