"""The manual agrees with itself and with the code."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    """The text of a page without its code blocks."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page):
    """The anchors of a page's headings, as GitHub makes them."""
    found = []
    for heading in re.findall(r"(?m)^#+ +(.+?) *$", prose(page)):
        text = re.sub(r"\]\([^)]*\)", "", heading)
        found.append(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
    repeats = {f"{name}-{count}" for name in found for count in range(1, found.count(name))}
    return {*found, *repeats}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_a_missing_file_or_anchor_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# ETH/UCY, in `short`\n```\n# comment\n```\n")
    (tmp_path / "a.md").write_text(
        "# Top\n[a](#top) [`b`](b.md#ethucy-in-short) [c](https://example.org) `x[0](y)`\n"
        "[d](#end) [e](b.md#comment) ![f](c.png)\n"
    )
    assert broken_links(tmp_path / "a.md") == ["#end", "b.md#comment", "c.png"]


def test_the_settings_page_is_current(cli):
    assert cli("settings").output in (ROOT / "docs" / "settings.md").read_text()


def test_troubleshooting_explains_every_fault():
    code = "".join(path.read_text() for path in (ROOT / "traj_predictor").rglob("*.py"))
    faults = set(re.findall(r'\.report\(\s*"(\w+)"', code))
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    assert len(faults) > 25
    assert not {fault for fault in faults if f"`{fault}`" not in page}
