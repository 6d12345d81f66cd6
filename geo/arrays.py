"""Names for array types, and ragged arrays without Python loops."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Shapely geometries or None.
Shapes = NDArray[np.object_]


def offsets(counts: Ints) -> Ints:
    """Where each run starts, and the total at the end."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Join `arange(start, start + count)` of every run; also say which run each value is from."""
    run = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(run)) - offsets(counts)[run] + starts[run], run
