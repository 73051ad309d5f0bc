"""Works out a robot's sensors from the first messages of its topics."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import InvalidArgumentError
from ..poses import Floats, inverse
from ..sensors import Camera, CameraKind, ColorCamera, Lens, Scanner, Sensors
from . import images, scans
from .messages import Message, Warn, frame_name, is_calibrated, optics_of, pose_of
from .topics import CameraTopics, Topics, Wishes
from .transforms import TransformTree

_REALSENSE_STREAM = re.compile(r"(/device_\d+/sensor_\d+)/(\w+)/(?:image|imu)/data")
# In the files of the RealSense SDK: a stream's mount, and the depth's scale.
REALSENSE_EXTRAS = re.compile(r"/device_\d+/sensor_\d+/(\w+/tf/\d+|option/Depth.Units/value)")


@dataclass(frozen=True)
class Hints:
    """What a user says of the robot."""

    topics: Wishes = field(default_factory=dict)
    intrinsics: tuple[float, ...] = ()  # fx fy cx cy, of the first depth.
    depth_units_per_m: float | None = None
    kind: CameraKind | None = None
    base_frame: str | None = None
    odom_frame: str | None = None
    namespace: str = ""  # It is empty, or starts with a slash and ends without one.


@dataclass(frozen=True, eq=False)
class Rig:
    topics: Topics  # Those that can be used.
    sensors: Sensors
    camera_frames: list[str]  # Without a camera, it has the first scanner's.
    base_frame: str | None
    odom_frame: str | None
    odometry_child: str | None  # The frame whose pose the odometry tells.
    child_T_base: Floats
    namespace: str = ""

    @property
    def camera_frame(self) -> str:
        return self.camera_frames[0]


class RigFinder:
    """`first` has a message of each topic that has sent one."""

    def __init__(
        self,
        topics: Topics,
        first: Mapping[str, Message],
        tree: TransformTree,
        hints: Hints,
        warn: Warn,
    ) -> None:
        self._topics = topics
        self._first = first
        self._tree = tree
        self._hints = hints
        self._warn = warn

    def find(self) -> Rig:
        """Its error says what is missing."""
        topics = self._topics
        found = [
            self._camera(c, self._hints.intrinsics if i == 0 else ())
            for i, c in enumerate(topics.cameras)
        ]
        if topics.lead not in self._first:
            raise InvalidArgumentError(f"no scans: {topics.lead} has no message")
        camera_frame = self._frame_of(topics.lead)
        odom, child = self._odometry_frames(camera_frame)
        above = self._tree.ancestors(camera_frame)
        bases = [frame for frame in above if re.search("base_(link|footprint)$", frame)]
        base = self._hints.base_frame or child or (bases[-1] if bases else None)
        if base is None and len(found) > 1:
            raise InvalidArgumentError(
                "several cameras need a base in tf; name it with --base-frame"
            )
        if base is None and not found:
            base = camera_frame
        scanners = self._scanners(base)
        cure = ", or go without odometry by --topic odometry=none" if odom else ""
        cameras = [
            dataclasses.replace(
                sensors,
                base_T_camera=self._transform(base, self._frame_of(c.depth), cure)
                if base
                else None,
            )
            for c, sensors in found
        ]
        if not cameras:
            cameras = [Sensors(scanners=list(scanners.values()))]
        elif cameras[0].base_T_camera is not None:
            self._check_optical(camera_frame, cameras[0].base_T_camera)
        camera_T_imu = None
        if topics.imu and topics.imu in self._first:
            mounts = [self._realsense(n, "{}/tf/\\d+") for n in (topics.lead, topics.imu)]
            camera_T_imu = (
                pose_of(mounts[0]) @ inverse(pose_of(mounts[1]))
                if all(mounts)
                else self._optional_transform(camera_frame, self._frame_of(topics.imu), "the IMU")
            )
        return Rig(
            dataclasses.replace(
                topics,
                cameras=[c for c, _ in found],
                scanners=list(scanners),
                imu=None if camera_T_imu is None else topics.imu,
                accelerometer=None if camera_T_imu is None else topics.accelerometer,
                odometry=topics.odometry if topics.odometry in self._first else None,
            ),
            dataclasses.replace(
                cameras[0],
                camera_T_imu=camera_T_imu,
                others=cameras[1:],
                scanners=list(scanners.values()),
            ),
            [self._frame_of(c.depth) for c in topics.cameras] or [camera_frame],
            base,
            odom,
            child,
            self._transform(child, base, cure) if child and base else np.eye(4),
            self._hints.namespace,
        )

    def _scanners(self, base: str | None) -> dict[str, Scanner]:
        """Returns those that can be used, by their topics."""
        scanners = {}
        for topic in self._topics.scanners:
            try:
                if topic not in self._first:
                    raise InvalidArgumentError("it has no message")
                if base is None:
                    raise InvalidArgumentError("it needs a base in tf, named by --base-frame")
                mount = self._transform(base, self._frame_of(topic))
                scanners[topic] = scans.scanner_of(self._first[topic], mount)
            except InvalidArgumentError as error:
                if topic == self._topics.lead:
                    raise InvalidArgumentError(f"{topic}: {error}") from None
                self._warn(f"{topic}: {error}; going without it")
        return scanners

    def _check_optical(self, frame: str, base_T_camera: Floats) -> None:
        """A frame with x forward and z up, taken for an optical one, looks at the ceiling."""
        if base_T_camera[2, 2] > 0.7:
            self._warn(
                f"the z of '{frame}' points up, so the camera is taken to look at the ceiling; "
                "if it does not, its images must name an optical frame, with z forward and y down"
            )

    def _frame_of(self, topic: str) -> str:
        return frame_name(self._first[topic].header.frame_id)

    def _transform(self, a: str, b: str, cure: str = "") -> Floats:
        if (a_T_b := self._tree.find(a, b)) is None:
            frames = ", ".join(self._tree.frames) or "none"
            raise InvalidArgumentError(
                f"a missing transform: tf does not join '{a}' to '{b}', "
                f"and its frames are {frames}; publish it{cure}"
            )
        return a_T_b

    def _optional_transform(self, a: str, b: str, sensor: str) -> Floats | None:
        if (a_T_b := self._tree.find(a, b)) is None:
            self._warn(
                f"a missing transform: tf does not join '{a}' to '{b}'; going without {sensor}"
            )
        return a_T_b

    def _odometry_frames(self, camera_frame: str) -> tuple[str, str] | tuple[None, None]:
        if (topic := self._topics.odometry) and topic in self._first:
            child = frame_name(self._first[topic].child_frame_id)
            return self._frame_of(topic) or "odom", child or self._hints.base_frame or "base_link"
        if not self._topics.odometry_may_be_in_tf:
            return None, None
        # No other name will do: a frame such as "world" or "map" may hold the truth.
        wanted = (
            re.escape(self._hints.odom_frame)
            if self._hints.odom_frame
            else "(.*[/_])?odom(_combined)?"
        )
        edges = [(p, c) for c, p in self._tree.parents.items() if re.fullmatch(wanted, p)]
        if self._hints.odom_frame and not edges:
            self._transform(self._hints.odom_frame, camera_frame)
        above = self._tree.ancestors(camera_frame)
        return next(
            (edge for edge in edges if edge[1] in above), edges[0] if edges else (None, None)
        )

    def _optics(self, topic: str, info: str | None) -> tuple[Camera, Lens] | None:
        if info is None or info not in self._first:
            return None
        try:
            return optics_of(
                self._first[info], *images.size_of(self._first[topic]), "rect" in topic
            )
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{info} is no camera info for {topic}: {error}") from None

    def _realsense(self, topic: str, extra: str) -> Message | None:
        if stream := _REALSENSE_STREAM.fullmatch(topic):
            pattern = f"{stream[1]}/{extra.format(stream[2])}"
            return next((m for name, m in self._first.items() if re.fullmatch(pattern, name)), None)
        return None

    def _camera(
        self, topics: CameraTopics, intrinsics: tuple[float, ...]
    ) -> tuple[CameraTopics, Sensors]:
        if topics.depth not in self._first:
            raise InvalidArgumentError(f"no depth: {topics.depth} has no message")
        depth = self._first[topics.depth]
        optics = (
            (Camera(*images.size_of(depth), *intrinsics), Lens())
            if intrinsics
            else self._optics(topics.depth, topics.depth_info)
        )
        if optics is None:
            raise InvalidArgumentError(
                f"no camera info: {topics.depth} has no CameraInfo; add one, "
                'or give --intrinsics "fx fy cx cy"'
            )
        if (usual_m := images.usual_metres(depth)) > 50:
            raise InvalidArgumentError(
                f"the depth of {topics.depth} is implausible: it is about {usual_m:.0f}, "
                "and 32FC1 must be in metres"
            )
        unit = self._realsense(topics.depth, "option/Depth.Units/value")
        units_per_m = self._hints.depth_units_per_m or (
            round(1 / unit.data, 2) if unit and unit.data else 1000
        )
        kind = (
            CameraKind.ACTIVE_STEREO
            if _REALSENSE_STREAM.fullmatch(topics.depth)
            else CameraKind.STRUCTURED_LIGHT
        )
        sensors = Sensors(
            optics[0],
            images.FLOAT_UNITS_PER_M if images.is_in_metres(depth) else units_per_m,
            kind=kind if self._hints.kind is None else self._hints.kind,
            lens=optics[1],
        )
        if topics.color and topics.color in self._first:
            try:
                return topics, dataclasses.replace(
                    sensors, color=self._color(topics, topics.color, sensors)
                )
            except InvalidArgumentError as error:
                self._warn(f"{error}; going without colour")
        return dataclasses.replace(topics, color=None), sensors

    def _color(self, topics: CameraTopics, topic: str, sensors: Sensors) -> ColorCamera | None:
        """None for colour that is registered to the depth."""
        size = images.size_of(self._first[topic])
        is_same_size = size == (sensors.camera.width, sensors.camera.height)
        if is_same_size and topics.color_info == topics.depth_info:
            return None
        info = self._first.get(topics.color_info or "")
        is_blank = info is not None and not is_calibrated(info) and is_same_size
        optics = None if is_blank else self._optics(topic, topics.color_info)
        if optics is None:
            if is_same_size:
                return None
            raise InvalidArgumentError(f"no camera info: {topic} has no CameraInfo")
        mounts = [self._realsense(name, "{}/tf/\\d+") for name in (topics.depth, topic)]
        frames = self._frame_of(topics.depth), self._frame_of(topic)
        is_same_camera = optics == (sensors.camera, sensors.lens)
        if all(mounts):
            # Each is stream_T_reference.
            camera_T_color = pose_of(mounts[0]) @ inverse(pose_of(mounts[1]))
        elif is_same_camera and self._tree.find(*frames) is None:
            return None
        else:
            camera_T_color = self._transform(*frames)
        is_registered = is_same_camera and np.allclose(camera_T_color, np.eye(4))
        return None if is_registered else ColorCamera(optics[0], camera_T_color, optics[1])
