"""Reading text as people save it, within the limits, and writing outputs whole or not at all."""

import errno
import fcntl
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import charset_normalizer
import defusedxml.ElementTree
import yaml

from traj_predictor.core import _nesting
from traj_predictor.core.errors import InputError
from traj_predictor.core.limits import MAX_TEXT_BYTES, MAX_YAML_BYTES

_ENCODINGS = ["utf_8", "utf_16", "cp1252", "cp850"]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED = 60.0  # s after which a draft that no process holds is a killed one's


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text, from UTF-8, UTF-16 or a Windows code page, with any kind of line end."""
    # Letter statistics misread short files and tables, so the library gets no sample for them.
    # That leaves the first encoding in which the whole file is valid.
    text = charset_normalizer.from_bytes(
        _read_bytes(path, limit),
        cp_isolation=_ENCODINGS,
        steps=1,
        chunk_size=0,
        preemptive_behaviour=False,
    ).best()
    if text is None:
        raise InputError(f"{path} is not a text file: save it as UTF-8")
    return str(text).replace("\r\n", "\n").replace("\r", "\n")


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    text = read_text(path, MAX_YAML_BYTES)
    try:
        _nesting.check_yaml_size(text)
        content = yaml.load(text, _nesting.YAML_LOADER)
    except Exception as error:  # a value with a tag fails as whatever converts it does
        cause = " ".join(str(error).replace('"<unicode string>", ', "").split())
        hint = ": indent with spaces, not tabs" * ("\n\t" in text)
        raise InputError(f"{path} is not valid YAML: {cause}{hint}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a YAML mapping (lines of `key: value`)")
    return content


def parse_json(text: str) -> Any:
    """What JSON text holds. Raises ValueError."""
    try:
        content = json.loads(text)
    except RecursionError:
        raise ValueError(_nesting.TOO_DEEP) from None
    _nesting.check_nesting(content, _nesting.json_children)
    return content


def read_xml(path: Path) -> ElementTree.Element:
    """The root of an XML file. Entities, which can multiply its size or name other files, are refused."""
    data = _read_bytes(path, MAX_TEXT_BYTES).lstrip(b" \t\r\n")
    try:
        # The guarded parser is five times slower. UTF-16, which has zero bytes, would hide a declaration.
        guarded = b"<!ENTITY" in data or b"\0" in data
        root = (defusedxml.ElementTree if guarded else ElementTree).fromstring(data)
        _nesting.check_nesting(root, iter)
    except defusedxml.EntitiesForbidden as error:
        raise InputError(f"{path} is not valid XML: it declares an entity: write its value out") from error
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from error
    return root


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
    prefix = f".{path.name}.partial-"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(path.parent, prefix)
        scratch = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    draft, replaced = scratch / path.name, scratch / f"{path.name}.replaced"
    try:
        with _held(scratch):
            yield draft
            _flush(draft)
            if path.is_dir():
                path.rename(replaced)
            draft.replace(path)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        advice = f"{os.strerror(error.errno)}, so it was not written: make room, or choose another disk"
        raise OSError(error.errno, advice, str(path)) from error
    finally:
        if replaced.exists() and not path.exists():  # interrupted between the two renames
            replaced.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size  # 0 for a pipe or a device
        with path.open("rb") as stream:
            if size <= limit and len(data := stream.read(size or limit + 1)) <= limit:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(f"{path} is larger than {limit >> 20} MB, the limit for such a file")


@contextmanager
def _held(folder: Path) -> Iterator[bool]:
    """Whether this process now has the folder's lock, which a kill lets go of."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = True
        yield held
    finally:
        os.close(descriptor)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    for scratch in (each for each in folder.iterdir() if each.name.startswith(prefix)):
        with suppress(OSError), _held(scratch) as held:
            if held and time.time() - scratch.stat().st_mtime > _ABANDONED:
                shutil.rmtree(scratch)


def _flush(path: Path) -> None:
    """Without this, a power cut can keep the rename and lose the content."""
    for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
        with file.open("rb") as stream:
            os.fsync(stream.fileno())


def cache_folder(chosen: str = "") -> Path:
    """The chosen folder, or else ours in the user's cache."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "traj_predictor")
    with suppress(RuntimeError):  # a container's user may have no home
        return Path(chosen or default).expanduser()
    return Path(chosen or default)
