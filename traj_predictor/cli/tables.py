"""Tables for a terminal, which are Markdown too."""

from collections.abc import Sequence

from traj_predictor.core.text import printable


def table(heading: Sequence[str], rows: Sequence[Sequence[str]], *, padded: bool = True) -> str:
    """The first column is set to the left, and the others to the right. Prose is better not `padded`."""
    heading, *rows = ([printable(cell) for cell in row] for row in (heading, *rows))
    if not padded:
        return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *rows))
    widths = [max(3, *map(len, column)) for column in zip(heading, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = (
        [
            row[0].ljust(widths[0]),
            *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)),
        ]
        for row in (heading, rule, *rows)
    )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
