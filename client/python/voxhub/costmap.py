"""A local copy of a region's costmap and distance field."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _requests
from .answers import PointAnswers, Slice
from .poses import Floats


@dataclass(frozen=True, eq=False)
class DistanceField:
    """Cell [z, y, x] starts at origin + (x, y, z) * cell_size_m."""

    cell_size_m: float
    origin: Floats
    occupancy: NDArray[np.uint8]
    distances_m: NDArray[np.float32]  # They run to the centre of the nearest occupied cell.


@dataclass(frozen=True, eq=False)
class Costmap:
    """This is a region as it was at one moment.

    Look-ups interpolate between cells. Outside the region they give UNKNOWN and a distance of 0.
    """

    plane: Slice
    field: DistanceField  # It has no cells unless it was asked for.
    component: int
    # This is `time.monotonic()`. While the link holds, a newer one comes within about 0.25 s.
    received_s: float
    # It includes what the watch's robot saw up to its frame with this stamp.
    robot_stamp_ns: int | None

    def in_plane(self, points: ArrayLike) -> PointAnswers:
        """A point is a row of x and y, and so is its gradient."""
        return _interpolated(self.plane, _requests.points(points, 2))

    def in_space(self, points: ArrayLike) -> PointAnswers:
        return _interpolated(self.field, _requests.points(points, 3))


def _interpolated(grid: Slice | DistanceField, points: Floats) -> PointAnswers:
    size = np.array(grid.occupancy.shape[::-1])
    cells = (points - grid.origin) / grid.cell_size_m
    inside = ((cells >= 0) & (cells < size)).all(axis=1)
    cells = cells[inside]
    below = np.clip(cells - 0.5, 0, size - 2).astype(int)
    share = np.clip(cells - 0.5 - below, 0, 1).T.astype(np.float32)
    strides = np.cumprod([1, *size[:-1]])
    corners = np.array([*itertools.product((0, 1), repeat=len(size))]) @ strides
    # The first row has the distances. Each axis adds a row with the slopes along it.
    rows = grid.distances_m.ravel()[corners[:, None] + below @ strides][None]
    for t in share:
        low, high = np.split(rows, 2, axis=1)
        rows = np.concatenate([low + t * (high - low), (high - low)[:1]])
    answers = PointAnswers(
        np.zeros(len(points), np.float32),
        np.zeros(points.shape, np.float32),
        np.zeros(len(points), np.uint8),
    )
    slopes = rows[1:, 0]
    answers.distances_m[inside] = rows[0, 0]
    answers.gradients[inside] = (slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-9)).T
    answers.occupancy[inside] = grid.occupancy.ravel()[cells.astype(int) @ strides]
    return answers
