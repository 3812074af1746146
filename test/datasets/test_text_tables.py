"""Every table reader gives the same values however a file was saved, or names the cause."""

import re

import pytest

from traj_predictor.core.errors import InputError
from traj_predictor.datasets import kitti, mot, sdd, taf_bw
from traj_predictor.datasets.scenes.people import read_track_file

# The header and two rows, and a reader of one value per row. Each table's values are 1110.5 and -2.25.
TABLES = {
    "mot": (
        "frame id left top width height\n1 7 1110.5 20 30 40\n2 7 -2.25 20 30 40",
        lambda path: mot.read_drive(path, rate=10, picture=(640, 480)).recording.tracks[0].boxes[:, 0],
    ),
    "kitti": (
        "frame id type truncated occluded alpha left top right bottom h w l x y z yaw\n"
        "1 7 Car 0 0 -1 1110.5 5 1200 50 1 1 4 1 1 9 0\n2 7 Car 0 0 -1 -2.25 5 1200 50 1 1 4 1 1 9 0",
        lambda path: kitti._tracks(path, kitti._objects_in(path, 9, True)[0])[0].boxes[:, 0],
    ),
    "ethucy": (
        "frame id x y\n10 7 1110.5 3\n20 7 -2.25 3",
        lambda path: read_track_file(path, 10).positions[:, 0],
    ),
    "sdd": (
        "id xmin ymin xmax ymax frame lost occluded generated label\n"
        "7 1110.5 3 0 9 0 0 0 0 Biker\n7 -2.25 3 0 9 12 0 0 0 Biker",
        lambda path: 2 * sdd._read_annotations(path, 12)[-1][:, 0],
    ),
    "taf-bw": (
        "track_id timestamp_ms agent_type x y vx vy psi_rad length width\n"
        "7 100 Car 1110.5 2 3 0 0 4 2\n7 200 Car -2.25 2 3 0 0 4 2",
        lambda path: [x for frame in taf_bw.read_frames(path) for x in frame.positions[:, 0]],
    ),
}
SAVED = {
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "tabs": lambda text: text.replace(" ", "\t"),
    "aligned": lambda text: text.replace(" ", " \t  "),
    "aligned by tabs": lambda text: text.replace(" ", "\t\t"),
    "bars": lambda text: text.replace(" ", "|"),
    "decimal commas": lambda text: text.replace(".", ","),
    "semicolons": lambda text: "sep=;\n" + text.replace(" ", ";").replace(".", ",") + "\n;;;\n",
    "quoted": lambda text: re.sub(r"\S+", r'"\g<0>"', text.replace(".", ",")).replace(" ", ","),
    "title": lambda text: f"Sequence 17\n2024 export\n\n{text}",
    "title with other separators": lambda text: f"Tracks; north, day\n{text}",
    "upper case": str.upper,
    "comments": lambda text: f"# made by a script\n{text}  # the last row",
    "total": lambda text: f"{text}\nTotal" + " 9" * text.split("\n")[0].count(" "),
    "joined": lambda text: "{0}\n{1}\n{0}\n{2}".format(*text.split("\n")),
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


def values(tmp_path, table, change):
    text, read = TABLES[table]
    (tmp_path / "table.txt").write_text(change(text), "utf-8")
    return list(read(tmp_path / "table.txt"))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(tmp_path, table, form):
    assert values(tmp_path, table, SAVED[form]) == [1110.5, -2.25]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("first", "second", "separator", "expected"),
    [
        ("1,110", "-2,25", " ", 1.11),
        ("1,110", "2", ";", 1.11),
        ("1.110", "2", " ", 1.11),
        ("1,110", "2", " ", None),
        ("1,110", "2", "\t", None),
        ("1,110", "-2.25", ";", None),
        ("1.110", "-2,25", ";", None),
    ],
)
def test_three_digits_after_a_mark_are_decimals_only_if_the_file_shows_it(
    tmp_path, table, first, second, separator, expected
):
    def change(text):
        return text.replace("1110.5", first).replace("-2.25", second).replace(" ", separator)

    if expected:
        assert values(tmp_path, table, change)[0] == expected
    else:
        with pytest.raises(InputError, match=f"line 2: '{first}' in column . is ambiguous, 1.11 or 1110"):
            values(tmp_path, table, change)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("cell", ["", "#N/A", "nan"])
def test_a_missing_value_between_tabs_does_not_shift_the_columns(tmp_path, table, cell):
    with pytest.raises(InputError, match=f"line 2: column . must be a number, not '{cell}'"):
        values(tmp_path, table, lambda text: text.replace(" ", "\t").replace("1110.5", cell))


@pytest.mark.parametrize("row", ["1 7 nan nan nan nan", "nan nan nan nan nan nan", "1 NA NA NA NA NA"])
def test_a_first_row_without_values_is_not_a_header(tmp_path, row):
    with pytest.raises(InputError, match="line 1: column 3 must be a number"):
        values(tmp_path, "mot", lambda text: f"{row}\n2 7 1 2 3 4")


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("mot", "frame id", "track_id frame", "line 1: put the columns in this order: frame, id, left"),
        ("ethucy", "x y", "y x", "line 1: put the columns in this order: frame, id, x, y"),
        ("mot", "2 7 -2.25 20 30 40", "2;7;1;2;3;4", "line 3: expected at least 6 columns separated by sp"),
        ("sdd", "0 0 0 0 Biker", '0 0 0 0 "Biker', "line 2: check its quotes"),
        ("taf-bw", "7 200 Car", 'Gesamt 300 ""', "line 3: this row has no track_id or no agent_type"),
        ("taf-bw", "1110.5", "1 110.5", "line 2: it has 11 columns, but the header has 10"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, table, old, new, words):
    with pytest.raises(InputError, match=words):
        values(tmp_path, table, lambda text: text.replace(old, new))


@pytest.mark.parametrize("table", ["mot", "kitti"])
def test_a_tracker_s_file_needs_a_box(tmp_path, table):
    with pytest.raises(InputError, match=r"table\.txt holds no boxes"):
        values(tmp_path, table, lambda text: text.split("\n")[0])
