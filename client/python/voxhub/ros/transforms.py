import contextlib

import numpy as np

from ..errors import InvalidArgumentError
from ..poses import Floats, inverse
from .messages import Message, frame_name, pose_of


class TransformTree:
    """The latest of tf."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._parent_T_child: dict[str, Floats] = {}

    def add(self, message: Message) -> None:
        """Leaves out what is not rigid, as tf does."""
        for edge in message.transforms:
            with contextlib.suppress(InvalidArgumentError):
                child = frame_name(edge.child_frame_id)
                self._parent_T_child[child] = pose_of(edge.transform)
                self.parents[child] = frame_name(edge.header.frame_id)

    @property
    def frames(self) -> list[str]:
        return sorted({*self.parents, *self.parents.values()})

    def ancestors(self, frame: str) -> dict[str, Floats]:
        """The pose of the frame in itself and in each frame above it, nearest first."""
        poses = {frame: np.eye(4)}
        while (parent := self.parents.get(frame)) is not None and parent not in poses:
            poses[parent] = self._parent_T_child[frame] @ poses[frame]
            frame = parent
        return poses

    def find(self, a: str, b: str) -> Floats | None:
        """Returns a_T_b, if they are joined."""
        above_a, above_b = self.ancestors(a), self.ancestors(b)
        joint = next((frame for frame in above_a if frame in above_b), None)
        return None if joint is None else inverse(above_a[joint]) @ above_b[joint]
