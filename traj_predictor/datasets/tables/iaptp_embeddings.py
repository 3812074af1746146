"""Encoding the crops and union masks of a table's rows, each once, from the videos."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from traj_predictor.core.arrays import Floats, Ints, Pixels
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import whole_output
from traj_predictor.datasets.scenes.recording import Recording
from traj_predictor.datasets.tables.iaptp import BoxTable, RowEmbeddings
from traj_predictor.features.iaptp.patches import Backbone, Scene, embed_scene
from traj_predictor.features.iaptp.tensors import EMBEDDING_SIZE
from traj_predictor.io.video import read_frames


@dataclass(frozen=True)
class EmbeddingCache:
    """A folder that keeps each video's embeddings from one run to the next."""

    folder: Path
    backbone_hash: str


def embed_rows(
    table: BoxTable, rows: Ints, backbone: Backbone, cache: EmbeddingCache | None = None
) -> RowEmbeddings:
    """The appearance of distinct (N,) rows, and their union masks with their context."""
    rows = rows[np.lexsort((table.frame[rows], table.recording[rows]))]
    # Each row has a run of indices: its crop, then one for each filled slot.
    filled = np.concatenate([np.ones((len(rows), 1), bool), table.context[rows] >= 0], 1)
    indices = np.zeros((len(table.frame), filled.shape[1]), np.intp)
    indices[rows] = np.cumsum(filled).reshape(filled.shape) * filled
    values = np.zeros((1 + filled.sum(), EMBEDDING_SIZE), np.float16)
    for index in tqdm(np.unique(table.recording[rows]), "encoding videos", leave=False, disable=None):
        own = rows[table.recording[rows] == index]
        part = values[indices[own[0], 0] : indices[own[-1]].max() + 1]
        path = cache.folder / f"{_fingerprint(table, own, cache)}.npy" if cache else None
        if path is None or not _load(path, part):
            part[:] = _embed_video(table, own, backbone)
            if path:
                with whole_output(path) as draft:
                    np.save(draft, part)
    return RowEmbeddings(values, indices[:, 0], indices[:, 1:])


def _embed_video(table: BoxTable, rows: Ints, backbone: Backbone) -> Floats:
    """(E, 512), for rows of one recording in the order of their frames."""
    recording, frames = table.recordings[table.recording[rows[0]]], table.frame[rows]
    parts, clip = [], _clip(recording)
    for index, pixels in enumerate(read_frames(clip)):
        targets = rows[frames == index]
        if len(targets):
            parts.append(_embed_frame(table, targets, pixels, recording.picture, backbone))
        if index == frames[-1]:
            return np.concatenate(parts)
    raise InputError(f"{clip} ends before frame {frames[-1]}, which has labels: download it again")


def _embed_frame(
    table: BoxTable, targets: Ints, pixels: Pixels, image_size: tuple[int, int], backbone: Backbone
) -> Floats:
    slots = np.concatenate([targets[:, None], table.context[targets]], 1)
    rows = np.unique(slots[slots >= 0])
    scene = Scene(pixels, image_size, table.boxes[rows], [_outline(table, row) for row in rows])
    local, filled = np.searchsorted(rows, slots), slots[:, 1:] >= 0
    pairs = np.stack(np.broadcast_arrays(local[:, :1], local[:, 1:]), -1)[filled]
    values = np.zeros((*slots.shape, EMBEDDING_SIZE), np.float16)
    size = table.features.patch_size
    values[:, 0], values[:, 1:][filled] = embed_scene(backbone, size, scene, local[:, 0], pairs)
    return values[slots >= 0]


def _clip(recording: Recording) -> Path:
    if recording.clip is None:
        raise InputError(f"this model uses images, but {recording.name} has no video: download it")
    return recording.clip


def _outline(table: BoxTable, row: int) -> Floats:
    outlines = table.tracks[table.track[row]].outlines
    return np.zeros((0, 2)) if outlines is None else outlines[table.before[row]]


def _fingerprint(table: BoxTable, rows: Ints, cache: EmbeddingCache) -> str:
    """A name that changes with anything that the embeddings of these rows depend on."""
    recording, context = table.recordings[table.recording[rows[0]]], table.context[rows]
    video = _clip(recording).stat()
    facts = cache.backbone_hash, table.features.patch_size, recording.name, recording.picture
    digest = hashlib.sha256(repr((*facts, video.st_size, video.st_mtime_ns)).encode())
    others = context[context >= 0]
    for array in (table.frame[rows], table.boxes[rows], context >= 0, table.boxes[others]):
        digest.update(array.tobytes())
    for row in np.unique(others):
        digest.update(_outline(table, row).tobytes())
    return digest.hexdigest()


def _load(path: Path, into: Floats) -> bool:
    """False if the file is missing or damaged."""
    try:
        stored = np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return False
    if stored.shape != into.shape:
        return False
    into[:] = stored
    return True
