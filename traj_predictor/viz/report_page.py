"""The report as one HTML page that loads nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from traj_predictor.core.text import printable


@dataclass(frozen=True)
class Picture:
    """One or more images as data URLs, under one caption."""

    title: str
    images: list[str]
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """All about one stage."""

    title: str
    terms: str
    verdicts: list[tuple[str, str, str]]  # `better`, `worse` or `undecided`; in words; and its evidence
    omissions: list[str]
    plots: list[Picture]
    cases: list[Picture]
    tables: list[tuple[list[str], list[list[str]]]]  # a heading, and rows


def report_page(sections: Sequence[Section], cautions: Sequence[str], bags: dict[str, list[str]]) -> str:
    """`cautions` stand beside the verdict, and `bags` has each one's warnings. All of it stays text."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
    )
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    return template.render(sections=sections, cautions=cautions, bags=bags)
