"""What each part of `frm-fast` buys: short runs with one part changed, on clean held-out windows."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from traj_predictor.training.config import load_task
from traj_predictor.training.trainer import train

VARIANTS: dict[str, dict[str, Any]] = {
    "fast": {},
    "no-relations": {"network.relations": "none"},
    "sampled-goals": {"network.goals": "sampled"},
    "sampled-relations": {"network.relations": "sampled"},
    "no-refinement": {"network.refinements": 0},
    "no-geometry": {"network.geometry": False},
    "gru": {"network.encoder": "gru"},
    "focal-only": {"data.focal": 1e6},
    "other-seed": {"training.seed": 1},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the folder with the data sets")
    parser.add_argument(
        "--only", nargs="+", choices=list(VARIANTS), default=list(VARIANTS), help="default: all"
    )
    parser.add_argument("--steps", type=int, default=1000, help="batches of each run (default: 1000)")
    arguments = parser.parse_args()
    short = {
        "data.kitti": "",
        "data.validation": "clean",
        "training.epochs": 1,
        "training.steps": arguments.steps,
    }
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as run:
            task = load_task("frm-fast", short | VARIANTS[name])
            terms = train(task, arguments.path, Path(run)).history[-1]
        metrics = (
            f"{key} {terms[f'validation_{key}']:.3f}"
            for key in ("min_ade", "min_fde", "fde")
            if f"validation_{key}" in terms
        )
        print(f"{name}: {', '.join(metrics)}", flush=True)


if __name__ == "__main__":
    main()
