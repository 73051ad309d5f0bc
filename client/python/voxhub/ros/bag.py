"""A ROS 1 bag, or a ROS 2 one as db3, MCAP or their folder, as a robot."""

import contextlib
import itertools
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from ..errors import Error, InvalidArgumentError
from ..readings import Reading
from .assembler import MAX_LAG_NS, Assembler, Patience
from .messages import IMU, Message, Warn, stamp_of
from .recovery import readable_paths, unpacked
from .rig import REALSENSE_EXTRAS, Hints, RigFinder
from .topics import IMAGES, SCANS, Topics, choose
from .transforms import TransformTree

# The mounts are those that tf tells within so long of its first message.
_SURVEY_NS = 5_000_000_000


class Bag:
    def __init__(self, path: Path, hints: Hints, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        with self._errors(), contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="voxhub-bag-")))
            paths = readable_paths(path, scratch, warn)
            self._reader = stack.enter_context(
                AnyReader(paths, default_typestore=get_typestore(Stores.LATEST))
            )
            self._types = {c.topic: c.msgtype for c in self._reader.connections if c.msgcount}
            first = self._first(
                [name for name, kind in self._types.items() if kind in (*IMAGES, *SCANS, IMU)]
            )
            topics = choose(self._types, first, hints.topics)
            first |= self._first(
                [*topics.infos, *topics.samples, *filter(REALSENSE_EXTRAS.fullmatch, self._types)]
            )
            self._tree = self._survey(topics)
            self.rig = RigFinder(topics, first, self._tree, hints, warn).find()
            self.close = stack.pop_all().close

    def readings(self) -> Iterator[Reading]:
        """Raises at the end if there was no frame."""
        topics = self.rig.topics
        with self._errors():
            # Its lead is what the odometry's clock may be off by, as for a folder.
            patience = Patience(2_000_000_000, 200_000_000, self._color_lag_ns())
            assembler = Assembler(self.rig, self._tree, patience, self._warn)
            for topic, message, arrival_ns in self._messages(topics.streamed):
                yield from assembler.add(topic, message, arrival_ns)
            yield from assembler.flush()
            if assembler.frame_count == 0:
                raise InvalidArgumentError(
                    f"no depth: no image of {topics.lead} can be used"
                    if topics.cameras
                    else f"no scans: none of {topics.lead} can be used"
                )

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except Error as error:
            raise type(error)(f"{self._path}: {error}") from None
        except Exception as error:  # Each format and each compression has kinds of its own.
            raise InvalidArgumentError(f"{self._path} cannot be read as a bag: {error}") from error

    def _messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message, int]]:
        connections = [c for c in self._reader.connections if c.topic in topics]
        for connection, arrival_ns, raw in (
            self._reader.messages(connections) if connections else ()
        ):
            # Without its metadata, a bag does not tell that each message is compressed.
            is_packed = self._reader.is2 and raw[:4] == b"\x28\xb5\x2f\xfd"
            data = unpacked(raw, b"zstd") if is_packed else raw
            yield connection.topic, self._reader.deserialize(data, connection.msgtype), arrival_ns

    def _first(self, topics: list[str]) -> dict[str, Message]:
        return {
            name: m
            for topic in topics
            for name, m, _ in itertools.islice(self._messages([topic]), 1)
        }

    def _survey(self, topics: Topics) -> TransformTree:
        tree = TransformTree()
        for topic in topics.transforms:
            end_ns = None
            for _, message, arrival_ns in self._messages([topic]):
                end_ns = end_ns or arrival_ns + _SURVEY_NS
                if arrival_ns > end_ns and not topic.endswith("_static"):
                    break
                tree.add(message)
        return tree

    def _color_lag_ns(self) -> int:
        """Slow cameras that run out of step have no colour near a depth, so more will do."""
        if not self.rig.topics.cameras:
            return MAX_LAG_NS
        camera = self.rig.topics.cameras[0]
        depths, colors = (
            np.array(
                [stamp_of(m) for _, m, _ in itertools.islice(self._messages([topic or ""]), 10)]
            )
            for topic in (camera.depth, camera.color)
        )
        if len(depths) < 2 or len(colors) == 0:
            return MAX_LAG_NS
        least_ns = int(np.abs(depths[:, None] - colors).min())
        period_ns = min(int(np.median(np.diff(depths))), 4 * MAX_LAG_NS)
        if not MAX_LAG_NS < least_ns < period_ns:
            return MAX_LAG_NS
        self._warn(
            f"{camera.color} is taken {least_ns / 1e6:.0f} ms from the depth, "
            "and will be out of place in motion"
        )
        return period_ns
