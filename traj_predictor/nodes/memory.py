"""Keeps a node from holding on to freed memory."""

import os
from importlib.metadata import distributions
from pathlib import Path

from ament_index_python import get_packages_with_prefixes

from traj_predictor.core._memory import release_freed_memory as release_freed_memory

# Humble and Jazzy read the first of each pair, and Kilted the second.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_PROFILE_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_KILTED = 9  # its major version of rclpy
_FROM_XML = "RMW_FASTRTPS_USE_QOS_FROM_XML"


def _free_dds_payloads() -> None:
    """Fast DDS keeps each queue slot as large as its largest message. Call before ROS starts.

    Our profile makes it free them. It is for this process alone, and a user's own setup comes first.
    """
    variables = (*_PROFILE_VARIABLES, _FROM_XML, "RMW_FASTRTPS_PUBLICATION_MODE")
    if any(map(os.environ.get, variables)) or any(Path(name).exists() for name in _PROFILE_FILES):
        return
    if os.environ.get("AMENT_PREFIX_PATH") and (prefix := get_packages_with_prefixes().get("traj_predictor")):
        profile = str(Path(prefix, "share", "traj_predictor", "config", "fastdds.xml"))
        # Kilted warns of the older name.
        recent = any(int(each.version.split(".")[0]) >= _KILTED for each in distributions(name="rclpy"))
        os.environ.update(dict.fromkeys(_PROFILE_VARIABLES[recent:], profile), **{_FROM_XML: "1"})
