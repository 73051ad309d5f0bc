"""These are the readings of a robot's sensors, from whatever source."""

from collections.abc import Callable
from typing import NamedTuple

from .errors import InvalidArgumentError
from .poses import Floats
from .robot import Robot
from .sensors import Scan, Shot

# In a recording, a frame has no colour that is farther from its depth than this.
MAX_RECORDED_COLOR_LAG_NS = 50_000_000

Triple = tuple[float, float, float]


class Frame(NamedTuple):
    stamp_ns: int
    shots: list[Shot]  # The first, if there is any, is of camera 0.
    scans: list[Scan]


class Odometry(NamedTuple):
    stamp_ns: int
    odom_T_base: Floats


class Imu(NamedTuple):
    stamp_ns: int
    angular_velocity: Triple
    linear_acceleration: Triple


class Joints(NamedTuple):
    stamp_ns: int
    positions: dict[str, float]


Reading = Frame | Odometry | Imu | Joints


def send(reading: Reading, robot: Robot, warn: Callable[[str], object]) -> None:
    try:
        send_or_raise(reading, robot)
    except InvalidArgumentError as error:
        warn(f"{error}; it is skipped")


def send_or_raise(reading: Reading, robot: Robot) -> None:
    match reading:
        case Frame(_, [first, *others], scans):
            robot.send_frame(
                first.stamp_ns,
                first.depth,
                first.color,
                others=others,
                color_stamp_ns=first.color_stamp_ns,
                scans=scans,
            )
        case Frame(stamp_ns, _, scans):
            robot.send_frame(stamp_ns, None, scans=scans)
        case Odometry():
            robot.send_odometry(*reading)
        case Imu():
            robot.send_imu(*reading)
        case Joints():
            robot.send_joints(*reading)
