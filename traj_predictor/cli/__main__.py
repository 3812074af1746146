"""`python -m traj_predictor.cli`."""

import sys

from traj_predictor.cli.main import main

sys.exit(main())
