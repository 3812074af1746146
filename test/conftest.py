import os
from pathlib import Path

import pytest

from support.cli import run_command
from support.requirements import missing


@pytest.fixture(scope="session")
def data():
    """The folder with the real data sets."""
    folder = os.environ.get("TRAJ_PREDICTOR_DATA")
    if not folder:
        missing("set TRAJ_PREDICTOR_DATA to the folder with the data sets")
    return Path(folder)


@pytest.fixture
def cli(capsys, caplog):
    """Run `traj-predictor` in this process."""
    return lambda *arguments: run_command(arguments, capsys, caplog)


@pytest.fixture
def never_stopped(monkeypatch):
    """The agent stage publishes FRM's modes, also where they drive into what stands."""
    monkeypatch.setattr(
        "traj_predictor.stages.agent.frm.stopped_in_time", lambda modes, *rest: (modes, 0 * rest[-2])
    )


@pytest.fixture
def chosen_apart(monkeypatch):
    """The agent stage publishes the networks' modes, also where they collide."""
    monkeypatch.setattr("traj_predictor.stages.agent.stage.chosen_together", lambda modes, *_: modes)
