"""Reading text as people save it, and writing outputs whole or not at all."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from traj_predictor.core.errors import InputError


def read_text(path: Path) -> str:
    """The file's text, from UTF-8, UTF-16 or a Windows code page, with any kind of line end."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    try:
        content = yaml.safe_load(read_text(path))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a YAML mapping (lines of `key: value`)")
    return content


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is, holds or lies in an input or another output."""
    taken = [(path, "input") for path in inputs if path is not None]
    for output in filter(None, outputs):
        for other, role in taken:
            ours, theirs = output.resolve(), other.resolve()
            if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
                raise InputError(f"{output} would overwrite the {role} {other}: choose another path")
        taken.append((output, "output"))


@contextmanager
def whole_output(path: Path, *, replace_folder: bool = False) -> Iterator[Path]:
    """Yield a draft path with the same name; the file or folder written there becomes `path`.

    If the block fails or the process dies, `path` is left as it was.
    """
    if path.is_dir() and any(path.iterdir()) and not replace_folder:
        raise InputError(f"{path} already exists: remove it, or choose another path")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a device or a pipe: give the path of a file")
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.partial-", dir=path.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        draft = scratch / path.name
        yield draft
        _flush(draft)
        if path.is_dir():
            path.rename(scratch / f"{path.name}.replaced")
        draft.replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    """Without this, a power cut can keep the rename and lose the content."""
    for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
        with file.open("rb") as stream:
            os.fsync(stream.fileno())
