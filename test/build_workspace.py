"""Build the package with colcon for the tests, beside the foreign message packages that are missing.

Usage: python test/build_workspace.py WORKSPACE [COLCON OPTION ...]
"""

import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

from traj_predictor.io.definitions import foreign_definitions

ROOT = Path(__file__).resolve().parents[1]
DEFINITIONS = {
    **foreign_definitions(),
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms\n",
}
PACKAGE_XML = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>A stand-in for tests</description>
  <maintainer email="maintainers@example.org">tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE_LISTS = """cmake_minimum_required(VERSION 3.16)
project({name})
foreach(package ament_cmake rosidl_default_generators std_msgs geometry_msgs unique_identifier_msgs)
  find_package(${{package}} REQUIRED)
endforeach()
# rclpy needs none of the C++ generators.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
rosidl_generate_interfaces({name} {files} DEPENDENCIES std_msgs geometry_msgs unique_identifier_msgs)
ament_package()
"""


def write_if_changed(path, text):
    if not path.is_file() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def write_stand_ins(folder):
    for package in (
        "tf2_msgs",
        "vision_msgs",
        "yolo_msgs",
        "autoware_perception_msgs",
        "autoware_internal_debug_msgs",
        "nav2_msgs",
    ):
        found = importlib.util.find_spec(package)
        if found and not Path(found.origin).is_relative_to(folder.parent):
            continue
        files = {
            name.partition("/")[2] + ".msg": text
            for name, text in DEFINITIONS.items()
            if name.startswith(package)
        }
        files["CMakeLists.txt"] = CMAKE_LISTS.format(name=package, files=" ".join(files))
        files["package.xml"] = PACKAGE_XML.format(name=package)
        for name, text in files.items():
            write_if_changed(folder / package / name, text)


def adopt_ros_wheels():
    """Their CMake files name the include folders of the host that built them."""
    for path in Path(sys.prefix).glob("share/*/cmake/*_pyExport.cmake"):
        folders = f'"{sysconfig.get_path("include")};{np.get_include()}"'
        write_if_changed(path, re.sub(r'"[^"]*/include/python3[^"]*numpy[^"]*"', folders, path.read_text()))
    for variable in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        os.environ[variable] = sys.prefix


def main(workspace, *options):
    workspace = Path(workspace).resolve()
    if (Path(sys.prefix) / "share" / "rclpy").is_dir():
        adopt_ros_wheels()
    write_stand_ins(workspace / "src")
    (workspace / "src").mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "colcon", "build", "--base-paths", "src", str(ROOT), *options]
    cmake_options = [
        "-DCMAKE_RULE_MESSAGES=OFF",
        f"-DCMAKE_PROJECT_INCLUDE={ROOT / 'test' / 'quick_build.cmake'}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    ]
    return subprocess.call([*command, "--cmake-args", *cmake_options], cwd=workspace)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
