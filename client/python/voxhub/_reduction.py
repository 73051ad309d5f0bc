"""These make a live frame's depth smaller, exactly as proto/codecs/reduction.h does."""

import functools

import numpy as np
from numpy.typing import NDArray

# Less one, both values that mean no reading are farther than any reading.
_LEAST_INVALID = 65534


def halved_side(side: int, halvings: int) -> int:
    return ((side - 1) >> halvings) + 1


def halve_depth(depth: NDArray[np.uint16], halvings_before: int) -> NDArray[np.uint16]:
    height, width = depth.shape
    if height % 2 or width % 2:
        depth = np.pad(depth, ((0, height % 2), (0, width % 2)), "edge")
    # Taking two pixels as one word is far quicker than taking every second one.
    pairs = np.ascontiguousarray(depth, "<u2").view("<u4")
    blocks = np.empty((4, pairs.shape[0] // 2, pairs.shape[1]), np.uint16)
    for row in (0, 1):
        blocks[2 * row] = pairs[row::2]
        blocks[2 * row + 1] = pairs[row::2] >> 16
    blocks -= 1
    nearest = blocks.min(axis=0)
    counts = blocks < _LEAST_INVALID
    blocks -= nearest
    counts &= blocks <= nearest >> (4 if halvings_before else 5)
    blocks *= counts
    count = counts.view(np.uint8).sum(axis=0, dtype=np.uint8)
    mean = blocks.sum(axis=0, dtype=np.uint16).astype(np.float32)
    mean /= count | (count == 0)
    mean += nearest + 1
    half: NDArray[np.uint16] = np.rint(mean, out=mean).astype(np.uint16)
    half *= count >= 2
    return half


@functools.lru_cache(maxsize=32)
def _rounding_table(floor: float, growth: float) -> NDArray[np.uint16]:
    table, first = np.zeros(1 << 16, np.uint16), 1
    while first < 65535:
        end = min(first + 2 * int(floor + growth * first * first) + 1, 65535)
        table[first:end] = (first + end - 1) // 2
        first = end
    return table


def round_depth(depth: NDArray[np.uint16], floor: float, growth: float) -> NDArray[np.uint16]:
    """Moves a reading z by at most floor + growth z^2, in its own units."""
    return _rounding_table(floor, growth).take(depth, mode="wrap")
