"""The command line of `voxhub-ros`."""

import argparse
import itertools
import sys
from pathlib import Path

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from .._link_flags import add_link_flags
from ..errors import InvalidArgumentError
from ..poses import Floats, pose_from
from ..robot import DEFAULT_PATIENCE_S
from ..sensors import CameraKind
from .node import LIBRARIES
from .rig import Hints
from .topics import KINDS


def _options(path: str) -> dict[str, object]:
    try:
        options = YAML(typ="safe").load(Path(path)) or {}
    except (OSError, YAMLError) as error:
        raise argparse.ArgumentTypeError(f"cannot read {path}: {error}") from None
    if not isinstance(options, dict):
        raise argparse.ArgumentTypeError(f"{path} must have `key: value` pairs")
    return options


def _topic(text: str) -> tuple[str, str]:
    kind, _, name = text.partition("=")
    if kind not in KINDS or not name:
        raise argparse.ArgumentTypeError(f"give KIND=NAME; the kinds are {', '.join(KINDS)}")
    return kind, name


def _numbers(text: str, counts: tuple[int, ...]) -> tuple[float, ...]:
    numbers = tuple(map(float, text.replace(",", " ").split()))
    if len(numbers) not in counts:
        raise argparse.ArgumentTypeError(f"it takes {' or '.join(map(str, counts))} numbers")
    return numbers


def intrinsics(text: str) -> tuple[float, ...]:
    return _numbers(text, (4, 5))


def band(text: str) -> tuple[float, ...]:
    return _numbers(text, (2,))


def pose(text: str) -> Floats:
    numbers = _numbers(text, (7,))
    try:
        return pose_from(numbers[:3], numbers[3:])
    except InvalidArgumentError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _namespace(text: str) -> str:
    return f"/{text.strip('/')}".rstrip("/")


def _robot_flags() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    add = parser.add_argument
    add(
        "--topic",
        type=_topic,
        action="append",
        default=[],
        metavar="KIND=NAME",
        help=f"NAME may be none, and KIND is one of {', '.join(KINDS)}",
    )
    add("--intrinsics", type=intrinsics, default=(), help='"fx fy cx cy [depth units per metre]"')
    add("--depth-units-per-m", type=float, help="the scale of 16-bit depth (default: 1000)")
    add(
        "--kind", choices=[kind.name.lower() for kind in CameraKind], help="how the camera measures"
    )
    add(
        "--base-frame", help="the robot's frame in tf (default: the odometry's child, or base_link)"
    )
    add("--odom-frame", help="the frame of odometry that is only in tf (default: odom)")
    return parser


def _server_flags() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    add_link_flags(parser)
    add = parser.add_argument
    add("--options", type=_options, metavar="FILE", help="any of what `voxhub options` prints")
    add("--wheeled", action="store_true", help="the base stays near one level floor")
    add("--manhattan", action="store_true", help="most walls are at right angles to each other")
    add("--static", action="store_true", help="nothing moves: look for no movers")
    add(
        "--localize",
        action="store_true",
        help="track in a map that exists, and change nothing of it",
    )
    add("--update", action="store_true", help="localize, and store what has lastingly changed")
    add("--initial-pose", type=pose, help='about where the first camera is: "tx ty tz qx qy qz qw"')
    add(
        "--wait",
        type=float,
        default=DEFAULT_PATIENCE_S,
        help="seconds to wait for what is missing or lost (default: 60, with which a bridge waits "
        "for its server as long as it runs)",
    )
    return parser


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("voxhub-ros", description="ROS bags and topics for voxhub.")
    commands = parser.add_subparsers(dest="command", required=True)
    robot, server = _robot_flags(), _server_flags()

    convert = commands.add_parser(
        "convert", parents=[robot], help="write a bag as a recording folder"
    )
    replay = commands.add_parser("replay", parents=[robot, server], help="stream a bag to a server")
    for command in (convert, replay):
        command.add_argument("bag", type=Path, help="a .bag, .db3 or .mcap file, or a ROS 2 folder")
        command.add_argument("--out", type=Path, required=True, help="the folder for the results")
    replay.add_argument("--no-refine", action="store_true", help="skip the refinement at the end")

    add = commands.add_parser(
        "bridge", parents=[robot, server], help="stream live ROS 2 topics to a server"
    ).add_argument
    add("--spool", type=Path, metavar="FOLDER", help="keeps the place, and frames taken offline")
    add("--lossless", action="store_true", help="send full images, and on a narrow link fewer")
    add("--map-frame", default="map", help="(default: %(default)s)")
    add("--pose-topic", default="voxhub/pose", help="(default: %(default)s, in the namespace)")
    add("--grid-topic", default="map", help="(default: %(default)s, in the namespace)")
    add("--grid-period", type=float, default=2, help="seconds between occupancy grids (default: 2)")
    add("--band", type=band, help='the heights of the grid: "zmin zmax" (default: above the floor)')
    add("--costmap-size", type=float, default=8, help="metres across, or 0 for none (default: 8)")
    add("--resolution", type=float, help="of the costmap, in metres (default: 0.1)")
    add("--mesh-period", type=float, default=0, help="seconds between meshes (default: no mesh)")
    add(
        "--namespace",
        type=_namespace,
        default="",
        help="bounds what is read, and holds what is written",
    )
    add("--no-tf", action="store_true", help="leave map to odom to another node")
    add(
        "--transform-tolerance",
        type=float,
        default=0.3,
        help="seconds by which map to odom is dated ahead (default: 0.3)",
    )
    add("--urdf", type=Path, help="send the joint states of this robot, and publish them corrected")
    add("--library", choices=LIBRARIES, help="how to join ROS 2 (default: rclpy if it is there)")
    # A launch file appends ROS's own arguments.
    return parser.parse_args(
        [*itertools.takewhile(lambda word: word != "--ros-args", sys.argv[1:])]
    )


def hints_of(a: argparse.Namespace) -> Hints:
    return Hints(
        {kind: [name for k, name in a.topic if k == kind] for kind, _ in a.topic},
        a.intrinsics[:4],
        a.intrinsics[4] if len(a.intrinsics) == 5 else a.depth_units_per_m,
        CameraKind[a.kind.upper()] if a.kind else None,
        a.base_frame,
        a.odom_frame,
        a.namespace if "namespace" in a else "",
    )
