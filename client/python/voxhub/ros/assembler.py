"""Turns a robot's messages, as they come, into frames and samples."""

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._imu_halves import ImuHalves
from ..errors import InvalidArgumentError
from ..poses import angle_of, inverse
from ..readings import Frame, Imu, Joints, Odometry, Reading
from ..sensors import Camera, Scan, Shot
from . import images, scans
from .clock import Clock, Step
from .messages import Message, Warn, frame_name, numbers_of, pose_of, stamp_of
from .rig import Rig
from .scan_queue import ScanQueue
from .transforms import TransformTree

# Between images of one frame. It is half a frame at 10 Hz.
MAX_LAG_NS = 50_000_000
_MAX_WAITING = 200
# A scan waits so much longer than a frame would, for a camera that is late.
_SCAN_WAIT_NS = 200_000_000
# So many frames in a row without a sensor are worth a warning.
_MAX_MISSES = 15


class Patience(NamedTuple):
    """A frame waits for its other images, and for samples that reach `lead_ns` past it, until there
    is depth that is `wait_ns` newer."""

    wait_ns: int
    lead_ns: float = -math.inf
    max_lag_ns: int = MAX_LAG_NS


class _Stamped(NamedTuple):
    stamp_ns: int
    message: Message


class Assembler:
    def __init__(self, rig: Rig, tree: TransformTree, patience: Patience, warn: Warn) -> None:
        self.frame_count = 0
        self._rig = rig
        self._tree = tree
        self._patience = patience
        self._warn = warn
        self._lead = rig.topics.lead
        self._lead_arrival_ns = 0
        self._scans = ScanQueue()
        self._waiting = {
            name: collections.deque[_Stamped](maxlen=_MAX_WAITING)
            for name in (self._lead, *rig.topics.images)
        }
        self._newest_ns: dict[str, int] = {}  # By topic.
        self._clocks = collections.defaultdict[str, Clock](Clock)
        self._stamped: set[str] = set()  # These topics have had a stamp that is not 0.
        self._halves = ImuHalves()
        self._misses = collections.Counter[str]()
        self._told: set[tuple[str, str]] = set()

    def add(self, topic: str, message: Message, arrival_ns: int) -> Iterator[Reading]:
        try:
            yield from self._read(topic, message, arrival_ns)
        except InvalidArgumentError as error:
            self._tell(topic, "bad", f"{error}; such messages are skipped")
        depths = self._waiting[self._lead]
        while depths and self._is_due(depths[0].stamp_ns):
            yield from self._assemble(depths.popleft())
        wait_ns = self._patience.wait_ns + _SCAN_WAIT_NS
        if topic == self._lead:
            self._lead_arrival_ns = arrival_ns
        elif topic in self._rig.topics.scanners and arrival_ns - self._lead_arrival_ns > wait_ns:
            while depths:
                yield from self._assemble(depths.popleft())
            yield from self._counted(
                self._scans.frames_before(self._newest_ns.get(topic, 0) - wait_ns)
            )

    def flush(self) -> Iterator[Reading]:
        """After the last message."""
        while self._waiting[self._lead]:
            yield from self._assemble(self._waiting[self._lead].popleft())
        yield from self._counted(self._scans.frames_before(math.inf))
        for topic, count in self._misses.items():
            if count == self.frame_count:
                self._tell_of_clock(topic)

    def _counted(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self.frame_count += 1
            yield frame

    def _tell(self, topic: str, trouble: str, text: str) -> None:
        if (topic, trouble) not in self._told:
            self._told.add((topic, trouble))
            self._warn(f"{topic}: {text}")

    def _stamp(self, topic: str, message: Message, arrival_ns: int) -> tuple[int, Step]:
        stamp_ns = stamp_of(message)
        if stamp_ns != 0:
            self._stamped.add(topic)
        elif topic in self._newest_ns and topic not in self._stamped:
            self._tell(topic, "zero", "its stamps are 0; the times of arrival stand in for them")
            stamp_ns = arrival_ns
        step = self._clocks[topic].step(stamp_ns, arrival_ns)
        if step == Step.STRAY:
            self._tell(
                topic,
                "stray",
                f"the stamp {stamp_ns / 1e9:.6f} is far from the one before, and is skipped",
            )
        elif step != Step.BEHIND:
            self._newest_ns[topic] = stamp_ns
        return stamp_ns, step

    def _read(self, topic: str, message: Message, arrival_ns: int) -> Iterator[Reading]:
        rig, topics = self._rig, self._rig.topics
        if topic in topics.transforms:
            self._tree.add(message, topic.endswith("_static"))
            for edge in message.transforms if topics.odometry is None else ():
                frames = frame_name(edge.header.frame_id), frame_name(edge.child_frame_id)
                if frames == (rig.odom_frame, rig.odometry_child):
                    stamp_ns, step = self._stamp("tf", edge, arrival_ns)
                    if step != Step.STRAY:
                        yield Odometry(stamp_ns, pose_of(edge.transform) @ rig.child_T_base)
            return
        if topic not in self._waiting and topic not in (*topics.samples, *topics.scanners):
            return
        stamp_ns, step = self._stamp(topic, message, arrival_ns)
        if step == Step.STRAY:
            return
        if step == Step.SET_BACK and topic in self._waiting:
            self._tell(topic, "back", f"its clock was set back, to {stamp_ns / 1e9:.6f}")
            while (
                self._waiting[self._lead]
                and self._waiting[self._lead][0].stamp_ns > stamp_ns + MAX_LAG_NS
            ):
                yield from self._assemble(self._waiting[self._lead].popleft())
            self._waiting[topic].clear()
        if step == Step.SET_BACK and topic in topics.scanners:
            self._tell(topic, "back", f"its clock was set back, to {stamp_ns / 1e9:.6f}")
            self._scans.follow_clock(stamp_ns)
        if topic == self._lead and step == Step.BEHIND:
            self._tell(
                topic,
                "order",
                f"the stamp {stamp_ns / 1e9:.6f} repeats or goes back; such frames are skipped",
            )
        elif topic in self._waiting:
            self._waiting[topic].append(_Stamped(stamp_ns, message))
        elif topic in topics.scanners:
            self._scans.add(self._scan(topic, _Stamped(stamp_ns, message)))
        elif topic == topics.odometry:
            yield Odometry(stamp_ns, pose_of(message.pose.pose) @ rig.child_T_base)
        elif topics.accelerometer and topic in (topics.imu, topics.accelerometer):
            is_gyroscope = topic == topics.imu
            vector = message.angular_velocity if is_gyroscope else message.linear_acceleration
            yield from self._halves.add(is_gyroscope, stamp_ns, numbers_of(vector))
        elif topic == topics.imu:
            yield Imu(
                stamp_ns,
                numbers_of(message.angular_velocity),
                numbers_of(message.linear_acceleration),
            )
        else:
            yield Joints(stamp_ns, dict(zip(message.name, message.position.tolist(), strict=False)))

    def _sample_topics(self) -> list[str]:
        odometry = (self._rig.topics.odometry or "tf") if self._rig.odom_frame else None
        return [name for name in (odometry, self._rig.topics.imu) if name]

    def _is_due(self, stamp_ns: int) -> bool:
        # No camera is so fast that it may yet send a nearer image than this.
        near_ns = 2_000_000

        def reaches(topic: str, lead_ns: float) -> bool:
            return self._newest_ns.get(topic, -math.inf) >= stamp_ns + lead_ns

        # The first frame's odometry fixes the frame of a new map.
        lead_ns = max(self._patience.lead_ns, -math.inf if self.frame_count else -MAX_LAG_NS)
        # Only a bag waits for scans, as it does for samples.
        is_whole = (
            all(reaches(topic, -near_ns) for topic in self._waiting)
            and all(reaches(topic, lead_ns) for topic in self._sample_topics())
            and all(reaches(t, min(self._patience.lead_ns, 0)) for t in self._rig.topics.scanners)
        )
        return (
            is_whole
            or reaches(self._lead, self._patience.wait_ns)
            or len(self._waiting[self._lead]) == _MAX_WAITING
        )

    def _tell_of_clock(self, topic: str) -> None:
        if topic in self._newest_ns:
            gap_s = (self._newest_ns[topic] - self._newest_ns[self._lead]) / 1e9
            self._tell(
                topic,
                "clock",
                "clocks apart, or it has stopped: "
                f"its last stamp is {gap_s:+.3f} s from the depth's; frames go without it",
            )
        else:
            self._tell(topic, "clock", "it sends nothing; frames go without it")

    def _count(self, topic: str, is_missing: bool) -> None:
        self._misses[topic] = self._misses[topic] + 1 if is_missing else 0
        if self._misses[topic] == _MAX_MISSES:
            self._tell_of_clock(topic)

    def _nearest(self, topic: str, stamp_ns: int, max_lag_ns: int) -> _Stamped | None:
        waiting = self._waiting[topic]
        while len(waiting) > 1 and waiting[1].stamp_ns <= stamp_ns:
            waiting.popleft()
        nearest = min(waiting, key=lambda image: abs(image.stamp_ns - stamp_ns), default=None)
        is_missing = nearest is None or abs(nearest.stamp_ns - stamp_ns) > max_lag_ns
        self._count(topic, is_missing)
        return None if is_missing else nearest

    def _shot(self, place: int, depth: _Stamped) -> Shot | None:
        topics = self._rig.topics.cameras[place]
        sensors = [self._rig.sensors, *self._rig.sensors.others][place]
        try:
            values = images.depth_of(_sized(depth.message, sensors.camera))
        except InvalidArgumentError as error:
            self._tell(
                topics.depth,
                "bad",
                f"at {depth.stamp_ns / 1e9:.6f} s: {error}; such images are skipped",
            )
            return None
        if topics.color and (
            color := self._nearest(topics.color, depth.stamp_ns, self._patience.max_lag_ns)
        ):
            try:
                return Shot(
                    place,
                    depth.stamp_ns,
                    values,
                    images.color_of(_sized(color.message, sensors.color_camera)),
                    color_stamp_ns=color.stamp_ns,
                )
            except InvalidArgumentError as error:
                self._tell(
                    topics.color,
                    "bad",
                    f"at {color.stamp_ns / 1e9:.6f} s: {error}; such images are skipped",
                )
        return Shot(place, depth.stamp_ns, values)

    def _scan(self, topic: str, stamped: _Stamped) -> Scan:
        place = self._rig.topics.scanners.index(topic)
        scanner = self._rig.sensors.scanners[place]
        return scans.scan_of(stamped.message, stamped.stamp_ns, place, scanner)

    def _shots(self, depth: _Stamped) -> list[Shot]:
        if not (first := self._shot(0, depth)):
            return []
        shots = [first]
        for place, topics in enumerate(self._rig.topics.cameras[1:], start=1):
            other = self._nearest(topics.depth, depth.stamp_ns, MAX_LAG_NS)
            if other and (shot := self._shot(place, other)):
                shots.append(shot)
        return shots

    def _assemble(self, lead: _Stamped) -> Iterator[Frame]:
        stamp_ns, shots = lead.stamp_ns, []
        if not self._rig.topics.cameras:
            try:
                self._scans.add(scan := self._scan(self._lead, lead))
            except InvalidArgumentError as error:
                self._tell(self._lead, "bad", f"{error}; such messages are skipped")
                return
            stamp_ns = scan.stamp_ns
        elif not (shots := self._shots(lead)):
            return
        yield from self._counted(self._scans.frames_before(stamp_ns))
        for topic in (*self._sample_topics(), *self._rig.topics.scanners):
            gap_ns = self._newest_ns.get(topic, math.inf) - self._newest_ns[self._lead]
            self._count(topic, abs(gap_ns) > 1e9 + self._patience.wait_ns)
        self._check_mount()
        self.frame_count += 1
        yield Frame(stamp_ns, shots, self._scans.take(stamp_ns))

    def _check_mount(self) -> None:
        rig = self._rig
        now = self._tree.find(rig.base_frame, rig.camera_frame) if rig.base_frame else None
        if now is not None and rig.sensors.base_T_camera is not None:
            change = inverse(rig.sensors.base_T_camera) @ now
            if np.linalg.norm(change[:3, 3]) + angle_of(change) > 0.03:
                self._tell(
                    "tf",
                    "mount",
                    f"'{rig.camera_frame}' moves on '{rig.base_frame}', "
                    "but is taken to be fixed; give --urdf, "
                    "or go without odometry by --topic odometry=none",
                )


def _sized(message: Message, camera: Camera) -> Message:
    width, height = images.size_of(message)
    if (width, height) != (camera.width, camera.height):
        raise InvalidArgumentError(
            f"the image is {width}x{height} but the camera is {camera.width}x{camera.height}"
        )
    return message
