"""What `voxhub-ros` does. Each part imports its own libraries, since those are extras."""

import contextlib
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from .. import readings
from .._link_flags import connect_by_flags
from ..answers import FramePose
from ..connection import Connection
from ..errors import Error
from ..poses import Floats
from ..robot import DEFAULT_PATIENCE_S, Robot
from . import arguments
from .folder import format_stamp, pose_numbers, write_recording
from .rig import Rig


def _warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr)


def _describe(rig: Rig) -> None:
    topics = rig.topics
    odometry = [f"tf from '{rig.odom_frame}'"] if rig.odom_frame and not topics.odometry else []
    print(
        "Using",
        ", ".join([*topics.images, *topics.scanners, *odometry, *topics.samples]),
        flush=True,
    )


def _connect(a: Namespace) -> Connection:
    return connect_by_flags(a, wait_for_server="bag" in a or a.wait != DEFAULT_PATIENCE_S)


def _name_of(a: Namespace) -> str:
    return str(a.name or (a.bag.stem if "bag" in a else a.namespace.strip("/") or "ros"))


def _start(
    server: Connection, rig: Rig, a: Namespace, on_pose: Callable[[FramePose], object]
) -> Robot:
    return server.robot(
        a.map,
        rig.sensors,
        name=_name_of(a),
        on_pose=on_pose,
        on_warning=_warn,
        replay="bag" in a,
        voxel_size_m=a.voxel,
        wheeled=a.wheeled,
        manhattan=a.manhattan,
        static_scene=a.static,
        localize=a.localize,
        update=a.update,
        patience_s=a.wait,
        options=a.options,
        lossless="lossless" in a and a.lossless,
        spool_folder=a.spool if "spool" in a else None,
        initial_pose=a.initial_pose,
    )


def _write_trajectory(path: Path, poses: Iterable[tuple[int, Floats]]) -> None:
    with path.open("w") as file:
        for stamp_ns, pose in poses:
            print(format_stamp(stamp_ns), *(f"{x:.7f}" for x in pose_numbers(pose)), file=file)


def _convert(a: Namespace) -> None:
    from .bag import Bag

    with contextlib.closing(Bag(a.bag, arguments.hints_of(a), _warn)) as bag:
        _describe(bag.rig)
        print(f"Wrote {write_recording(a.out, bag.rig.sensors, bag.readings())} frames to {a.out}")


def _replay(a: Namespace) -> None:
    from .bag import Bag

    live: list[tuple[int, Floats]] = []

    def note(pose: FramePose) -> None:
        if pose.component:  # Or it does not know its place yet.
            live.append((pose.stamp_ns, pose.map_T_camera))

    with (
        contextlib.closing(Bag(a.bag, arguments.hints_of(a), _warn)) as bag,
        _connect(a) as server,
    ):
        _describe(bag.rig)
        a.out.mkdir(parents=True, exist_ok=True)
        with _start(server, bag.rig, a, note) as robot:
            for reading in bag.readings():
                if not isinstance(reading, readings.Joints):  # A bag has no URDF.
                    readings.send(reading, robot, _warn)
        _write_trajectory(a.out / "trajectory_live.txt", live)
        final = live
        if not (a.localize or a.update):
            if not a.no_refine:
                server.refine_map(a.map)
            poses = server.read_trajectory(a.map, robot.trajectory_id)
            final = list(zip(poses.stamps_ns.tolist(), poses.map_T_cameras, strict=True))
    _write_trajectory(a.out / "trajectory.txt", final)
    print(f"{len(final)} frames have their poses in {a.out}")


def _bridge(a: Namespace) -> None:
    from .bridge import Bridge
    from .joints import with_urdf
    from .map_reporters import CostmapReporter, GridReporter
    from .mesh_reporter import MeshReporter
    from .node import open_node
    from .pose_reporter import PoseReporter
    from .status_reporter import StatusReporter
    from .tf_broadcaster import TfBroadcaster

    def topic(name: str) -> str:
        return name if name.startswith("/") else f"{a.namespace}/{name}"

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    urdf = a.urdf.read_text("utf-8-sig") if a.urdf else None
    with (
        _connect(a) as server,
        contextlib.closing(open_node(a.library, a.namespace, _warn)) as node,
    ):
        bridge = Bridge(node, a.namespace, stop, _warn)
        rig = with_urdf(
            bridge.find_rig(arguments.hints_of(a), a.wait), bridge.tree, urdf, a.wheeled, _warn
        )
        poses = PoseReporter(
            node, rig, a.map_frame, topic(a.pose_topic), topic("voxhub/joint_states")
        )
        tf = TfBroadcaster(
            node, rig, bridge.tree, a.map_frame, a.transform_tolerance, not a.no_tf, _warn
        )

        def on_pose(pose: FramePose) -> None:
            poses.report(pose)
            tf.note_pose(pose)

        with _start(server, rig, a, on_pose) as robot, contextlib.ExitStack() as stack:
            _describe(rig)
            source = server, a.map, robot, a.map_frame
            tasks: list[tuple[Callable[[], object], float]] = [
                (lambda: tf.broadcast(robot), tf.PERIOD_S),
                (StatusReporter(node, robot, _name_of(a), topic("diagnostics")).report, 1),
                (GridReporter(node, *source, topic(a.grid_topic), a.band).report, a.grid_period),
            ]
            if a.costmap_size > 0:
                options = {"band": a.band, "resolution_m": a.resolution, "robot": _name_of(a)}
                costmap = CostmapReporter(
                    node, *source, topic("voxhub/costmap"), a.costmap_size, options
                )
                tasks.append((stack.enter_context(contextlib.closing(costmap)).follow, 0.2))
            if a.mesh_period > 0:
                mesh = MeshReporter(node, *source, topic("voxhub/mesh"))
                tasks.append((stack.enter_context(contextlib.closing(mesh)).report, a.mesh_period))
            with bridge.repeating(tasks):
                bridge.stream(rig, robot, tf, poses, topic("initialpose"))


def main() -> None:
    a = arguments.parse()
    try:
        {"convert": _convert, "replay": _replay, "bridge": _bridge}[a.command](a)
    except ModuleNotFoundError as error:
        extra = "bridge" if a.command == "bridge" else "ros"
        sys.exit(f"voxhub-ros: {error}; install this package with its extra, as voxhub[{extra}]")
    except (Error, OSError) as error:
        sys.exit(f"voxhub-ros: {error}")
    except KeyboardInterrupt:
        sys.exit("voxhub-ros: interrupted")
