import json
from dataclasses import dataclass

from traj_predictor.cli.main import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def output(self):
        """Standard output, of a command that succeeded."""
        assert self.status == 0, self.err
        return self.out

    @property
    def json(self):
        return json.loads(self.output)

    @property
    def refusal(self):
        """The one message of a command that refused."""
        assert self.status == 2, self.out + self.err
        assert "Traceback" not in self.err
        return self.err.strip().splitlines()[-1]


def run_command(arguments, capsys, caplog):
    capsys.readouterr()
    caplog.clear()
    try:
        status = main([str(argument) for argument in arguments])
    except SystemExit as stop:
        status = stop.code
    captured = capsys.readouterr()
    return Result(status, captured.out, "".join(f"{line}\n" for line in caplog.messages) + captured.err)
