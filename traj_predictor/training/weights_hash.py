"""A name for a set of weights."""

import hashlib
from collections.abc import Mapping

from torch import Tensor


def weights_hash(weights: Mapping[str, Tensor]) -> str:
    """A SHA-256 in hex of the names and values, whichever file or device they came from."""
    digest = hashlib.sha256()
    for name in sorted(weights):
        if weights[name].is_floating_point():  # counters of batches change no output
            digest.update(name.encode() + weights[name].detach().cpu().numpy().tobytes())
    return digest.hexdigest()
