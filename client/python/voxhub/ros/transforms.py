import bisect
import contextlib
import threading

import numpy as np

from ..errors import InvalidArgumentError
from ..poses import Floats, interpolate, inverse
from .messages import Message, frame_name, pose_of, stamp_of

# This is as long as tf itself remembers.
_MEMORY_NS = 10_000_000_000
_MAX_EXTRAPOLATION_NS = 100_000_000


class _Edge:
    """This is the recent history of a child's pose in its parent."""

    def __init__(self) -> None:
        self.stamps_ns: list[int] = []
        self.poses: list[Floats] = []

    def add(self, stamp_ns: int, pose: Floats) -> None:
        if self.stamps_ns and stamp_ns <= self.stamps_ns[-1]:
            # The edge is static, or its clock was set back.
            kept = bisect.bisect_left(self.stamps_ns, stamp_ns)
            del self.stamps_ns[kept:], self.poses[kept:]
        self.stamps_ns.append(stamp_ns)
        self.poses.append(pose)
        old = bisect.bisect_left(self.stamps_ns, stamp_ns - _MEMORY_NS)
        del self.stamps_ns[:old], self.poses[:old]

    def at(self, stamp_ns: int | None) -> Floats:
        stamps_ns = self.stamps_ns
        if stamp_ns is None or len(stamps_ns) == 1:
            return self.poses[-1]
        after = bisect.bisect_left(stamps_ns, stamp_ns, 1, len(stamps_ns) - 1)
        start_ns, end_ns = stamps_ns[after - 1 : after + 1]
        latest_ns = end_ns + min(_MAX_EXTRAPOLATION_NS, 2 * (end_ns - start_ns))
        share = (min(max(stamp_ns, start_ns), latest_ns) - start_ns) / (end_ns - start_ns)
        return interpolate(self.poses[after - 1], self.poses[after], share)


class TransformTree:
    """A look-up with no stamp takes the latest. One thread adds, and any looks up."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._edges: dict[str, _Edge] = {}
        self._lock = threading.Lock()

    def add(self, message: Message, is_static: bool = False) -> None:
        """Leaves out what is not rigid, as tf does."""
        for edge in message.transforms:
            with contextlib.suppress(InvalidArgumentError), self._lock:
                pose = pose_of(edge.transform)
                child, parent = frame_name(edge.child_frame_id), frame_name(edge.header.frame_id)
                if is_static or self.parents.get(child) != parent:
                    self._edges[child], self.parents[child] = _Edge(), parent
                self._edges[child].add(stamp_of(edge), pose)

    @property
    def frames(self) -> list[str]:
        return sorted({*self.parents, *self.parents.values()})

    def ancestors(self, frame: str, stamp_ns: int | None = None) -> dict[str, Floats]:
        """The pose of the frame in itself and in each frame above it, nearest first."""
        poses = {frame: np.eye(4)}
        with self._lock:
            while (parent := self.parents.get(frame)) is not None and parent not in poses:
                poses[parent] = self._edges[frame].at(stamp_ns) @ poses[frame]
                frame = parent
        return poses

    def find(self, a: str, b: str, stamp_ns: int | None = None) -> Floats | None:
        """Returns a_T_b, if they are joined."""
        above_a, above_b = self.ancestors(a, stamp_ns), self.ancestors(b, stamp_ns)
        joint = next((frame for frame in above_a if frame in above_b), None)
        return None if joint is None else inverse(above_a[joint]) @ above_b[joint]
