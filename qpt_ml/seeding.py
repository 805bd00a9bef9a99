"""Independent random streams from one seed."""

import zlib

import numpy as np

from .errors import check_integer


def generator(seed: int, *stream: str | int) -> np.random.Generator:
    """The generator that ``seed`` gives for one purpose, such as ``("train", epoch)``.

    Streams do not overlap, so drawing more from one never changes another.
    """
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in stream]
    entropy = check_integer("seed", seed, low=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))
