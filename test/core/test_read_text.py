import pytest

from traj_predictor.core.files import read_text

WESTERN = ["", "a", "1 2", "a: é\n", "Größe", "€5 “a”", "a: ÀÉÎÕÜ", "a: ~{b~}", "# coding: latin-1\né"]


def read(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    return read_text(tmp_path / "file")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_short_files_and_a_late_accent(tmp_path, encoding):
    for text in (*WESTERN, "0 1 2 3\n" * 5000 + "# café"):
        assert read(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize(("mark", "encoding"), [("", "utf-8"), ("\ufeff", "utf-16-be")])
def test_any_script(tmp_path, mark, encoding):
    for text in ("歩行者", "a: Пешеход", "a: 🚶\n", "🚶"):
        assert read(tmp_path, (mark + text).encode(encoding)) == text


def test_a_comment_in_another_code_page_leaves_the_rest_readable(tmp_path):
    assert read(tmp_path, "# 歩行者、\na: 1".encode("cp932")).endswith("\na: 1")


def test_every_line_end_becomes_one(tmp_path):
    assert read(tmp_path, b"a\r\nb\rc\n") == "a\nb\nc\n"
