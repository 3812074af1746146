"""An earlier version of the package, taken from git, to be timed beside the present one."""

import os
import subprocess
from pathlib import Path

RELEASE = "fe7238b"  # 0.1.0
ROOT = Path(__file__).resolve().parents[1]


def checked_out(revision: str, folder: Path) -> Path:
    """The folder, with that revision's package in it."""
    folder.mkdir(parents=True)
    archive = subprocess.run(
        ["git", "archive", revision, "traj_predictor", "msg"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        raise SystemExit(f"{revision} is not in this checkout's history: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "--extract"], cwd=folder, input=archive.stdout, check=True)
    return folder


def environment_of(tree: Path) -> dict[str, str]:
    """In it, Python imports the package from that folder, and the generated messages from the workspace."""
    paths = [str(tree), *filter(None, [os.environ.get("PYTHONPATH")])]
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return kept | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
