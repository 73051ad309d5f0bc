"""`voxhub-realsense` streams a RealSense camera, with its IMU if it has one, or a bag of one."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import readings
from ._imu_halves import ImuHalves
from ._link_flags import add_link_flags, connect_by_flags
from .answers import FramePose
from .errors import Error, NotFoundError, UnavailableError
from .poses import Floats
from .sensors import Camera, CameraKind, ColorCamera, Lens, Sensors, Shot

try:
    import pyrealsense2 as rs
except ImportError as missing:
    sys.exit(f"voxhub-realsense: {missing}; install this package as voxhub[realsense]")

# Colour that is farther from the depth is of another frame.
_MAX_COLOR_LAG_NS = 100_000_000
_SILENCE_MS = 5000
# This holds over a second of all streams, while the robot encodes a frame.
_QUEUE_FRAMES = 1000


def _warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr)


def _optics(profile: Any) -> tuple[Camera, Lens]:
    i = profile.as_video_stream_profile().get_intrinsics()
    # The library's other models of a colour lens have no counterpart, and their terms are small.
    lens = Lens(tuple(i.coeffs)) if i.model == rs.distortion.brown_conrady else Lens()
    camera = Camera(i.width, i.height, i.fx, i.fy, i.ppx, i.ppy)
    return camera, lens if any(i.coeffs) else Lens()


def _depth_T(other: Any, depth: Any) -> Floats:
    extrinsics, pose = other.get_extrinsics_to(depth), np.eye(4)
    pose[:3, :3] = np.reshape(extrinsics.rotation, (3, 3), order="F")
    pose[:3, 3] = extrinsics.translation
    return pose


def sensors_of(profiles: Iterable[Any], depth_unit_m: float, name: str) -> Sensors:
    """`profiles` are those of the streams, and `name` is the camera's."""
    streams = {profile.stream_type(): profile for profile in profiles}
    depth, color, gyroscope = map(streams.get, (rs.stream.depth, rs.stream.color, rs.stream.gyro))
    if depth is None:
        raise NotFoundError(f"the {name} gives no depth")
    camera, lens = _optics(depth)
    color_camera = None
    if color is not None:
        optics = _optics(color)
        color_camera = ColorCamera(optics[0], _depth_T(color, depth), optics[1])
    has_imu = gyroscope is not None and rs.stream.accel in streams
    return Sensors(
        camera,
        round(1 / depth_unit_m, 2),
        camera_T_imu=_depth_T(gyroscope, depth) if has_imu else None,
        kind=CameraKind.TIME_OF_FLIGHT if "L515" in name else CameraKind.ACTIVE_STEREO,
        lens=lens,
        color=color_camera,
    )


def _stamp_ns(frame: Any) -> int:
    return round(1e6 * float(frame.get_timestamp()))


def readings_of(frames: Iterable[Any]) -> Iterator[readings.Reading]:
    """`frames` are the library's sets of images, and its single samples of motion."""
    halves = ImuHalves()
    last_ns = None
    for frame in frames:
        if frame.is_motion_frame():
            vector = frame.as_motion_frame().get_motion_data()
            is_gyroscope = frame.profile.stream_type() == rs.stream.gyro
            yield from halves.add(is_gyroscope, _stamp_ns(frame), (vector.x, vector.y, vector.z))
        if not frame.is_frameset():
            continue
        depth, color = frame.as_frameset().get_depth_frame(), frame.as_frameset().get_color_frame()
        # A set repeats the last depth when only the colour is new.
        if not depth or _stamp_ns(depth) == last_ns:
            continue
        last_ns = _stamp_ns(depth)
        shot = Shot(0, last_ns, np.array(depth.get_data()))
        if color and abs(_stamp_ns(color) - last_ns) <= _MAX_COLOR_LAG_NS:
            rgb = np.array(color.get_data())[:, :, :3]
            is_bgr = color.profile.format() in (rs.format.bgr8, rs.format.bgra8)
            rgb = rgb[:, :, ::-1] if is_bgr else rgb
            shot = Shot(0, last_ns, shot.depth, rgb, color_stamp_ns=_stamp_ns(color))
        yield readings.Frame(last_ns, [shot], [])


def _configuration(a: argparse.Namespace, pipeline: Any) -> Any:
    config = rs.config()
    if a.bag:
        config.enable_device_from_file(str(a.bag), repeat_playback=False)
        return config
    if a.serial:
        config.enable_device(a.serial)
    config.enable_stream(rs.stream.depth, *a.size, rs.format.z16, a.rate)
    config.enable_stream(rs.stream.color, *a.size, rs.format.rgb8, a.rate)
    if not config.can_resolve(rs.pipeline_wrapper(pipeline)):
        raise NotFoundError(
            f"no RealSense camera gives {a.size[0]}x{a.size[1]} at {a.rate} Hz; check that it is "
            "on a USB 3 port, or try --size and --rate"
        )
    device = config.resolve(rs.pipeline_wrapper(pipeline)).get_device()
    if not a.no_imu and any(sensor.is_motion_sensor() for sensor in device.query_sensors()):
        config.enable_stream(rs.stream.accel)
        config.enable_stream(rs.stream.gyro)
    return config


def _frames(queue: Any, device: Any) -> Iterator[Any]:
    is_bag = device.is_playback()
    while True:
        # A bag says that it has stopped also just before it plays.
        has_come, frame = queue.try_wait_for_frame(_SILENCE_MS // (5 if is_bag else 1))
        if has_come:
            yield frame
        elif not is_bag:
            raise UnavailableError("the camera has stopped; check its cable")
        elif device.as_playback().current_status() == rs.playback_status.stopped:
            return


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("voxhub-realsense", description=__doc__)
    add_link_flags(parser)
    add = parser.add_argument
    add("--localize", action="store_true", help="track in a map that exists, and change nothing")
    add("--bag", type=Path, help="play this recording of the RealSense viewer, at its own pace")
    add("--serial", help="choose among several cameras")
    add(
        "--size",
        type=int,
        nargs=2,
        default=(640, 480),
        metavar=("W", "H"),
        help="(default: 640 480)",
    )
    add("--rate", type=int, default=30, help="frames a second (default: 30)")
    add("--no-imu", action="store_true", help="leave the camera's IMU out")
    return parser.parse_args()


def _stream(a: argparse.Namespace) -> None:
    due_s = 0.0

    def report(pose: FramePose) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + 1
            position = " ".join(f"{x:.3f}" for x in pose.map_T_camera[:3, 3])
            print(f"frame {pose.frame_number}: {pose.state.name} at {position}", flush=True)

    pipeline, queue = rs.pipeline(), rs.frame_queue(_QUEUE_FRAMES, keep_frames=True)
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(connect_by_flags(a, wait_for_server=False))
        profile = pipeline.start(_configuration(a, pipeline), queue)
        stack.callback(pipeline.stop)
        device = profile.get_device()
        name = device.get_info(rs.camera_info.name)
        unit_m = device.first_depth_sensor().get_depth_scale()
        sensors = sensors_of(profile.get_streams(), unit_m, name)
        print(f"Streaming the {name}{' with its IMU' * (sensors.camera_T_imu is not None)}")
        robot = server.robot(
            a.map,
            sensors,
            name=a.name or "realsense",
            on_pose=report,
            on_warning=_warn,
            replay=a.bag is not None,
            voxel_size_m=a.voxel,
            localize=a.localize,
        )
        with robot, contextlib.suppress(KeyboardInterrupt):
            for reading in readings_of(_frames(queue, device)):
                readings.send(reading, robot, _warn)


def main() -> None:
    try:
        _stream(_parse())
    except (Error, OSError, RuntimeError) as error:  # The last is the library's.
        sys.exit(f"voxhub-realsense: {error}")
