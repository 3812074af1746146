"""The pip package: everything but the generated ROS messages. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

_PACKAGE = ElementTree.parse(Path(__file__).parent / "package.xml")
# These versions of ONNX Runtime abort on a Jetson Orin with cores offline. Python 3.10 is left with 1.18.1,
# which asks for NumPy 1. Earlier ones need NumPy 1 too, but do not say so.
_ORIN_ABORTS = ",".join(f"!=1.{minor}.*" for minor in range(19, 27))

setup(
    name="traj_predictor",
    version=_PACKAGE.findtext("version"),
    description=_PACKAGE.findtext("description"),
    license=_PACKAGE.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=["traj_predictor*"]),
    package_data={
        # One pattern for each depth: Ubuntu 22.04's setuptools does not recurse for **.
        "traj_predictor": ["py.typed", "bundles/*/*", "bundles/*/*/*", "bundles/*/*/*/*"],
        "traj_predictor.io": ["msg/*.msg"],
        "traj_predictor.training": ["configs/*.yaml", "adapters/*"],
        "traj_predictor.viz": ["*.html"],
    },
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "charset-normalizer>=3.3,<4",
        "defusedxml>=0.7.1",
        "mcap>=1.4",
        "numba>=0.68",  # its cache goes by a file's content, so it survives a copy
        "numpy>=1.22",
        "onnxruntime>=1.16; platform_machine != 'aarch64'",
        f"onnxruntime>=1.18.1,{_ORIN_ABORTS}; platform_machine == 'aarch64'",
        "opencv-python-headless>=4.5",
        "pillow>=9.0",
        "pyproj>=3.3",
        "pyyaml>=5.4",
        "rosbags>=0.11.9,<0.12",
        "rosbags-image>=0.10",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={
        "tensorrt": ["cuda-python>=12.6", "onnx>=1.15"],
        "report": ["jinja2>=3.0", "matplotlib>=3.6"],
        "fleet": ["dask[distributed]>=2023.1"],
        "train": [
            "huggingface_hub>=0.20",
            "matplotlib>=3.5",
            "onnx>=1.15",
            "pyarrow>=12",
            "safetensors>=0.4",
            "torch>=2.5",
            "torchvision>=0.20",
        ],
        "extract": ["traj_predictor[train]", "timm>=1.0", "transformers>=4.45"],
        "test": [
            "build",
            "import-linter",
            "lanelet2; platform_machine == 'x86_64'",
            "mypy",
            "packaging",
            "psutil",
            "pytest",
            "pytest-xdist",
            "ruff",
            "setuptools",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
    entry_points={"console_scripts": ["traj-predictor = traj_predictor.cli.main:main"]},
)
