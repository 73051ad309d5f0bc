"""The robot that publishes on live ROS 2 topics."""

import threading
import time
from collections.abc import Callable

from ..answers import Slice
from ..errors import Error, InvalidArgumentError, UnavailableError
from ..robot import Robot
from . import readings
from .assembler import Assembler, Patience
from .messages import CAMERA_INFO, IMU, ODOMETRY, TRANSFORMS, Message, Warn
from .node import Node
from .reporter import Reporter
from .rig import Hints, Rig, RigFinder
from .topics import IMAGES, choose
from .transforms import TransformTree

# The drivers of a robot do not all start at once.
_SETTLE_S = 2
_MAX_SILENCE_S = 5
# A frame waits for its colour until the next depth or the one after, and never for samples.
_PATIENCE = Patience(wait_ns=50_000_000)


class Bridge:
    def __init__(self, stop: threading.Event, warn: Warn) -> None:
        self.node = Node()
        self.tree = TransformTree()
        self._stop = stop
        self._warn = warn

    def find_rig(self, hints: Hints, wait_s: float) -> Rig:
        """Listens until the topics make a robot. Meanwhile it tells what is missing."""
        first: dict[str, Message] = {}
        told = ""
        changed = start = time.monotonic()
        while True:
            types = self.node.discover()
            for name, kind in types.items():
                if kind in (*IMAGES, *TRANSFORMS, CAMERA_INFO, ODOMETRY, IMU):
                    self.node.subscribe(name, depth=5 if kind in IMAGES else 1000)
            known = len(first), len(self.tree.parents)
            for name, message in self.node.receive(0.1):
                if types[name] in TRANSFORMS:
                    self.tree.add(message)
                else:
                    first.setdefault(name, message)
            now = time.monotonic()
            changed = changed if known == (len(first), len(self.tree.parents)) else now
            is_last = self._stop.is_set() or now - start > wait_s
            if now - changed < _SETTLE_S and not is_last:
                continue
            try:
                topics = choose(types, first, hints.topics)
                return RigFinder(topics, first, self.tree, hints, self._warn).find()
            except InvalidArgumentError as error:
                if is_last:
                    raise
                if str(error) != told:
                    self._warn(f"{(told := str(error))}; waiting")

    def stream(self, rig: Rig, robot: Robot) -> None:
        """Until it is stopped."""
        topics = rig.topics
        self.node.keep_only([*topics.images, *topics.samples, *topics.transforms])
        assembler = Assembler(rig, self.tree, _PATIENCE, self._warn)
        frame_count, complain_at = 0, time.monotonic() + _MAX_SILENCE_S
        while not self._stop.is_set():
            for name, message in self.node.receive(0.1):
                for reading in assembler.add(name, message, time.time_ns()):
                    readings.send(reading, robot, self._warn)
            if assembler.frame_count > frame_count:
                frame_count, complain_at = assembler.frame_count, time.monotonic() + _MAX_SILENCE_S
            elif time.monotonic() > complain_at:
                complain_at = float("inf")
                self._warn(
                    f"no depth: {topics.cameras[0].depth} has given no frame for {_MAX_SILENCE_S} s"
                )

    def report_grids(
        self, robot: Robot, read: Callable[[int], Slice], reporter: Reporter, period_s: float
    ) -> None:
        """Until it is stopped. `read` takes a component."""
        reported = None
        while not self._stop.wait(period_s):
            if (pose := robot.latest_pose) is reported or pose is None or pose.component == 0:
                continue
            try:
                reporter.grid(read(pose.component), pose.stamp_ns)
                reported = pose
            except UnavailableError:
                pass  # The robot tells of that.
            except Error as error:
                self._warn(f"there is no occupancy grid: {error}")
