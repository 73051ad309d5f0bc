"""The robot that publishes on live ROS 2 topics."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from .. import readings
from ..errors import Error, InvalidArgumentError, UnavailableError
from ..robot import Robot
from .assembler import Assembler, Patience
from .messages import CAMERA_INFO, IMU, JOINT_STATE, ODOMETRY, POSE, TRANSFORMS, Message, Warn
from .node import Node
from .pose_reporter import PoseReporter
from .rig import Hints, Rig, RigFinder
from .tf_broadcaster import TfBroadcaster
from .topics import IMAGES, SCANS, choose, is_needless_copy, within
from .transforms import TransformTree

# The drivers of a robot do not all start at once.
_SETTLE_S = 2
_MAX_SILENCE_S = 5
_DISCOVERY_PERIOD_S = 1
# A frame waits for its colour until the next depth or the one after. Only the first waits for
# samples.
_PATIENCE = Patience(wait_ns=50_000_000)


class Bridge:
    def __init__(self, node: Node, namespace: str, stop: threading.Event, warn: Warn) -> None:
        self._node = node
        self._namespace = namespace
        self.tree = TransformTree()
        self._stop = stop
        self._warn = warn

    def find_rig(self, hints: Hints, wait_s: float) -> Rig:
        """Listens until the topics make a robot. Meanwhile it tells what is missing."""
        first: dict[str, Message] = {}
        # The latest message of each edge, by its topic, until it is known whose tree that is.
        edges: dict[tuple[str, str], Message] = {}
        told = ""
        changed = start = time.monotonic()
        while True:
            types = within(self._namespace, self._node.discover())
            kinds = (*IMAGES, *SCANS, *TRANSFORMS, CAMERA_INFO, ODOMETRY, IMU, JOINT_STATE)
            wanted = [
                n
                for n, k in types.items()
                if k in kinds and not is_needless_copy(n, types, hints.topics)
            ]
            self._node.keep_only(wanted)
            self._subscribe(wanted)
            known = len(first), len(edges)
            for name, message in self._receive_for(0.1):
                if types.get(name) in TRANSFORMS:
                    edges |= {(name, edge.child_frame_id): message for edge in message.transforms}
                elif name in wanted:
                    first.setdefault(name, message)
            now = time.monotonic()
            changed = changed if known == (len(first), len(edges)) else now
            is_last = self._stop.is_set() or now - start > wait_s
            if now - changed < _SETTLE_S and not is_last:
                continue
            try:
                topics = choose(
                    types, {n: m for n, m in first.items() if n in wanted}, hints.topics
                )
                silent = [n for n in wanted if types[n] in IMAGES and n not in first]
                if silent and not (topics.cameras or is_last or "depth" in hints.topics):
                    raise InvalidArgumentError(
                        f"no depth: {silent[0]} has no message; go without by --topic depth=none"
                    )
                self.tree = TransformTree()
                for (name, _), message in edges.items():
                    if name in topics.transforms:
                        self.tree.add(message, name.endswith("_static"))
                return RigFinder(topics, first, self.tree, hints, self._warn).find()
            except InvalidArgumentError as error:
                if is_last:
                    raise
                if str(error) != told:
                    self._warn(f"{(told := str(error))}; waiting")

    def stream(
        self, rig: Rig, robot: Robot, tf: TfBroadcaster, poses: PoseReporter, hint_topic: str
    ) -> None:
        """Until it is stopped."""
        topics = rig.topics
        wanted = topics.streamed
        self._node.keep_only(wanted)
        assembler = Assembler(rig, self.tree, _PATIENCE, self._warn)
        frame_count, complain_at = 0, time.monotonic() + _MAX_SILENCE_S
        while not self._stop.is_set():
            self._subscribe(wanted)
            self._node.subscribe(hint_topic, POSE, 1)
            for name, message in self._receive_for(_DISCOVERY_PERIOD_S):
                if name == hint_topic:
                    self._hint(message, robot, poses)
                elif name not in topics.transforms or tf.is_from_another(message):
                    for reading in assembler.add(name, message, time.time_ns()):
                        tf.note_reading(reading)
                        readings.send(reading, robot, self._warn)
            if assembler.frame_count > frame_count:
                frame_count, complain_at = assembler.frame_count, time.monotonic() + _MAX_SILENCE_S
            elif time.monotonic() > complain_at:
                complain_at = float("inf")
                what = "depth" if topics.cameras else "scans"
                self._warn(f"no {what}: {topics.lead} has given no frame for {_MAX_SILENCE_S} s")

    @contextlib.contextmanager
    def repeating(self, tasks: list[tuple[Callable[[], object], float]]) -> Iterator[None]:
        """Runs each task on a thread of its own, with pauses of so many seconds."""
        threads = [threading.Thread(target=self._repeat, args=task, daemon=True) for task in tasks]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            for thread in threads:
                thread.join(_MAX_SILENCE_S)

    def _repeat(self, task: Callable[[], object], pause_s: float) -> None:
        told = ""
        while not self._stop.wait(pause_s):
            try:
                task()
            except UnavailableError:
                pass  # The robot tells of that.
            except Error as error:
                if str(error) != told:
                    self._warn(told := str(error))

    def _subscribe(self, names: list[str]) -> None:
        types = self._node.discover()
        for name in names:
            self._node.subscribe(name, types[name], 5 if types[name] in (*IMAGES, *SCANS) else 1000)

    def _receive_for(self, seconds: float) -> Iterator[tuple[str, Message]]:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not self._stop.is_set():
            # No frame is to overtake the samples that have come with it.
            batch = self._node.receive(0.1)
            yield from sorted(batch, key=lambda named: named[1].__msgtype__ in (*IMAGES, *SCANS))

    def _hint(self, message: Message, robot: Robot, poses: PoseReporter) -> None:
        try:
            component = robot.latest_pose.component if robot.latest_pose else 0
            robot.send_pose_hint(poses.camera_pose_of(message), component)
        except InvalidArgumentError as error:
            self._warn(f"the initial pose is ignored: {error}")
