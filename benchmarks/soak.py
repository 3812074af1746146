"""Soak test of the live nodes and of the stages, with faults. Prints Markdown; exits with 1 on failure."""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the nodes and the command

from traj_predictor.cli.options import positive


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=positive(float), default=15, help="length of the live part")
    parser.add_argument("--hours", type=positive(float), default=24, help="simulated time of the stages part")
    parser.add_argument("--only", choices=("live", "stages"), help="run one part; `stages` needs no ROS")
    parser.add_argument("--floods", action="store_true", help="live, send too many objects in every round")
    arguments = parser.parse_args()
    parts = []
    if arguments.only != "stages":
        from benchmarks.soak_live import soak_live

        parts.append(soak_live(arguments.minutes, floods=arguments.floods))
        print(parts[-1].markdown(), end="\n\n", flush=True)
    if arguments.only != "live":
        from benchmarks.soak_stages import soak_stages

        parts.append(soak_stages(arguments.hours))
        print(parts[-1].markdown())
    return int(any(part.failures() for part in parts))


if __name__ == "__main__":
    sys.exit(main())
