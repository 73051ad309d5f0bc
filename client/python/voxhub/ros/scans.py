"""Reads LaserScan and PointCloud2."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidArgumentError
from ..poses import Floats
from ..sensors import Scan, Scanner, ScannerKind
from .messages import LASER_SCAN, Message, stamp_of

# These are PointField's types, from 1.
_TYPES = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
# The drivers of Ouster, Velodyne, Hesai and RoboSense, Livox and Autoware use these, in this order.
_TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "time_stamp")
_MAX_RANGE_M = 500
_MAX_SWEEP_S = 0.5


def is_laser(message: Message) -> bool:
    return bool(message.__msgtype__ == LASER_SCAN)


def is_coloured(message: Message) -> bool:
    """Such a cloud comes from a camera or from a map."""
    return not is_laser(message) and any(f.name in ("rgb", "rgba") for f in message.fields)


def _sweep_s(message: Message) -> float:
    sweep_s = float(message.time_increment) * (len(message.ranges) - 1)
    return sweep_s if abs(sweep_s) < _MAX_SWEEP_S else 0


def scanner_of(message: Message, base_T_scanner: Floats) -> Scanner:
    if not is_laser(message):
        _field(message, "x")
        return Scanner(ScannerKind.LIDAR, base_T_scanner)
    # The server refuses a tilt of more than 12 degrees.
    if abs(base_T_scanner[2, 2]) < 0.978:
        raise InvalidArgumentError("it does not scan level with the base")
    if not 0 <= message.range_min < message.range_max or len(message.ranges) < 2:
        raise InvalidArgumentError("it has no beams, or no span of ranges")
    return Scanner(
        ScannerKind.LASER,
        base_T_scanner,
        float(message.range_min),
        min(float(message.range_max), _MAX_RANGE_M),
        min_angle_rad=float(message.angle_min),
        # Drivers disagree on whether there is a beam at angle_max.
        max_angle_rad=float(
            message.angle_min + message.angle_increment * (len(message.ranges) - 1)
        ),
        beam_count=len(message.ranges),
        sweep_s=_sweep_s(message),
    )


def _field(cloud: Message, name: str) -> NDArray[np.float64]:
    field = next((f for f in cloud.fields if f.name == name), None)
    if field is None or not 1 <= field.datatype <= len(_TYPES):
        raise InvalidArgumentError(f"the cloud has no field '{name}' of a known type")
    kind = np.dtype("<>"[cloud.is_bigendian] + _TYPES[field.datatype - 1])
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)
    if field.offset + kind.itemsize > cloud.point_step or len(cloud.data) < cloud.height * row_step:
        raise InvalidArgumentError(
            f"the cloud's {len(cloud.data)} bytes do not hold {cloud.width}x{cloud.height} points"
        )
    if len(cloud.data) == 0:
        return np.zeros(0)
    shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
    with np.errstate(invalid="ignore"):
        return np.ndarray(shape, kind, cloud.data, field.offset, strides).astype(float).ravel()


def _times_s(cloud: Message) -> NDArray[np.float64] | None:
    """Drivers count in any unit, and from the stamp or from 1970."""
    name = next((n for n in _TIME_FIELDS if any(f.name == n for f in cloud.fields)), None)
    if name is None or not len(times := _field(cloud, name)) or not np.isfinite(times).all():
        return None
    span = float(np.ptp(times))
    unit_s = next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 0 < span * unit < _MAX_SWEEP_S), 0)
    if not unit_s:
        return None
    first_s = times.min() * unit_s
    starts_s = (first_s, first_s - stamp_of(cloud) / 1e9)
    # With a clock of its own, the sweep is taken to start at the stamp.
    start_s = next((start for start in starts_s if abs(start) < _MAX_SWEEP_S), 0)
    times_s: NDArray[np.float64] = (times - times.min()) * unit_s + start_s
    return times_s


def _ranges_m(message: Message, scanner: Scanner) -> NDArray[np.float32]:
    """Some spinning lasers have a few more or fewer beams in each turn."""
    ranges_m = np.asarray(message.ranges, np.float32)
    if len(ranges_m) == scanner.beam_count or not message.angle_increment:
        return ranges_m
    angles = np.linspace(scanner.min_angle_rad, scanner.max_angle_rad, scanner.beam_count)
    beams = np.nan_to_num(np.rint((angles - message.angle_min) / message.angle_increment), nan=-1)
    beams[(beams < 0) | (beams >= len(ranges_m))] = -1
    nearest_m: NDArray[np.float32] = np.append(ranges_m, np.float32("nan"))[beams.astype(int)]
    return nearest_m


def scan_of(message: Message, stamp_ns: int, place: int, scanner: Scanner) -> Scan:
    """The scan is stamped at its middle, and the message at its start or its end."""
    if is_laser(message):
        middle_ns = stamp_ns + round(abs(scanner.sweep_s) / 2 * 1e9)
        return Scan(middle_ns, _ranges_m(message, scanner), scanner=place)
    points = np.column_stack([_field(message, axis) for axis in "xyz"])
    if (times_s := _times_s(message)) is None:
        return Scan(stamp_ns, points, scanner=place)
    middle_s = (times_s.min() + times_s.max()) / 2
    return Scan(stamp_ns + round(1e9 * middle_s), points, times_s - middle_s, place)
