"""Seeded mutations of valid files and messages."""

import os
import random
import re
import struct

ROUNDS = int(os.environ.get("TRAJ_PREDICTOR_FUZZ_ROUNDS", "20"))

_WORDS = (
    *(
        b"",
        b"0",
        b"-1",
        b"0.5",
        b"1e-320",
        b"1e308",
        b"-1e308",
        b"1e999",
        b"9" * 30,
        b"65536",
        b"nan",
        b"NaN",
    ),
    *(b"null", b"true", b"[]", b"{}", b"[[1]]", b'"a"', b"x", b"\0", b"\xff", "²".encode(), b"../x"),
)
_NUMBERS = (0.0, -1.0, 1e-30, 1e5, 1e7, 3e38, -3e38, float("inf"), float("nan"))
_PACKED = (
    *(struct.pack(kind, number) for kind in "fd" for number in _NUMBERS),
    *(struct.pack("d", number) for number in (1e300, 1e-300)),
    *(struct.pack("I", number) for number in (0, 1, 70_000, 2**31 - 1, 2**31, 2**32 - 1)),
)


def mutations(data, *, binary=False):
    """Each has one to three changes, and is the same in every run."""
    for seed in range(ROUNDS):
        rng, changed = random.Random(seed), data
        for _ in range(rng.choice((1, 1, 2, 3))):
            changed = (_changed_bytes if binary else _changed_text)(changed, rng) or b"0"
        yield changed


def _changed_text(data, rng):
    pattern = rng.choice(
        (rb"-?[\d.]+", rb"-?[\d.]+", rb'"[^"]*"|\w+', rb"\[[^][]*\]|\{[^{}]*\}|<[^>]*>|.*\n")
    )
    spans = [match.span() for match in re.finditer(pattern, data)]
    if not spans or rng.random() < 0.1:
        return _changed_bytes(data, rng)
    (start, end), other = rng.choice(spans), slice(*rng.choice(spans))
    return data[:start] + (data[other] if rng.random() < 0.2 else rng.choice(_WORDS)) + data[end:]


def _changed_bytes(data, rng):
    at, dice = rng.randrange(len(data)), rng.random()
    if dice < 0.05:
        return data[:at]
    new = rng.randbytes(1) if dice < 0.3 else rng.choice(_PACKED)
    at -= (at - 4) % len(new) * (at >= 4)  # where CDR would put such a number
    return data[:at] + new + data[at + len(new) :]
