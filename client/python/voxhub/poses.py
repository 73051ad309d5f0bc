"""Rigid transforms as 4x4 arrays. Quaternions are x, y, z, w."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InvalidArgumentError

Floats = NDArray[np.float64]


def pose_from(translation: ArrayLike, quaternion: ArrayLike = (0, 0, 0, 1)) -> Floats:
    x, y, z, w = np.asarray(quaternion, float).tolist()
    norm2 = x * x + y * y + z * z + w * w
    if not 0.98 < norm2 < 1.02:
        raise InvalidArgumentError(f"the quaternion has the norm {math.sqrt(norm2):g}, not 1")
    s = 2 / norm2
    pose = np.eye(4)
    pose[:3, :3] = [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]
    pose[:3, 3] = translation
    return pose


def quaternion_of(pose: Floats) -> Floats:
    """Its w is not negative."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = pose[:3, :3].tolist()
    # Each row is the quaternion times four times one of its parts. The largest part is the safest.
    products = [
        [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
        [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
        [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
        [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
    ]
    row = products[max(range(4), key=lambda i: products[i][i])]
    norm = math.copysign(math.hypot(*row), row[3])
    return np.array([part / norm for part in row])


def checked(pose: ArrayLike, name: str) -> Floats:
    """A copy, if it is rigid."""
    matrix = np.array(pose, float)
    if matrix.shape != (4, 4):
        raise InvalidArgumentError(f"{name} has the shape {matrix.shape}; a pose is 4x4")
    rotation = matrix[:3, :3]
    is_rigid = (
        np.isfinite(matrix).all()
        and np.abs(rotation @ rotation.T - np.eye(3)).max() < 0.01
        and np.linalg.det(rotation) > 0
        and np.abs(matrix[3] - (0, 0, 0, 1)).max() < 1e-6
    )
    if not is_rigid:
        raise InvalidArgumentError(f"{name} is not a rigid transform")
    return matrix


def inverse(pose: Floats) -> Floats:
    result = np.eye(4)
    result[:3, :3] = pose[:3, :3].T
    result[:3, 3] = -pose[:3, 3] @ pose[:3, :3]
    return result


def angle_of(pose: Floats) -> float:
    return 2 * math.acos(min(quaternion_of(pose)[3], 1))


def interpolate(start: Floats, end: Floats, share: float) -> Floats:
    """`start` at 0 and `end` at 1, and beyond them at the same rate."""
    step = inverse(start) @ end
    *axis, w = quaternion_of(step)
    sine = math.hypot(*axis)
    half = share * math.atan2(sine, w)
    scale = math.sin(half) / sine if sine > 0 else 0
    return start @ pose_from(share * step[:3, 3], [*(scale * a for a in axis), math.cos(half)])
