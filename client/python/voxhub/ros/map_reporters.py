"""Publishes the 2D map, and the costmap around the robot."""

import time
from typing import Any

import numpy as np

from ..answers import Slice
from ..connection import Connection
from ..costmap import Costmap
from ..costmap_watch import CostmapWatch
from ..errors import UnavailableError
from ..poses import pose_from
from ..robot import Robot
from .cdr import make
from .geometry import header, pose_message
from .messages import GRID, GRID_UPDATE, Message
from .node import Node
from .pose_reporter import is_placed

# These are ROS's values, in the order of Occupancy.
_CELLS = np.array([-1, 0, 100], np.int8)
# A subscriber that comes late gets a whole costmap that is no older than this.
_WHOLE_PERIOD_S = 1


def _grid(cells: Slice, stamp_ns: int, frame: str) -> Message:
    head = header(stamp_ns, frame)
    height, width = cells.occupancy.shape
    info = make(
        "nav_msgs/msg/MapMetaData",
        map_load_time=head.stamp,
        resolution=cells.cell_size_m,
        width=width,
        height=height,
        origin=pose_message(cells.map_T_slice @ pose_from([*cells.origin, 0])),
    )
    return make(GRID, header=head, info=info, data=_CELLS[cells.occupancy].ravel())


class GridReporter:
    """The grid has the permanent map of the robot's component."""

    def __init__(
        self,
        node: Node,
        server: Connection,
        map: str,
        robot: Robot,
        frame: str,
        topic: str,
        band: tuple[float, float] | None,
    ) -> None:
        self._server, self._map, self._robot, self._frame, self._band = (
            server,
            map,
            robot,
            frame,
            band,
        )
        self._publish = node.publisher(topic, GRID, latched=True)
        self._reported_ns: int | None = None

    def report(self) -> None:
        pose = self._robot.latest_pose
        if pose is None or pose.stamp_ns == self._reported_ns:
            return
        # A robot that has no place yet gets the first component, on which a person can give it one.
        cells = self._server.read_slice(
            self._map, self._band, max_distance_m=0.1, component=pose.component, permanent=True
        )
        self._publish(_grid(cells, pose.stamp_ns, self._frame))
        self._reported_ns = pose.stamp_ns


class CostmapReporter:
    """It has the live obstacles too. Its changes go out as Nav2's static layer takes them."""

    def __init__(
        self,
        node: Node,
        server: Connection,
        map: str,
        robot: Robot,
        frame: str,
        topic: str,
        size_m: float,
        options: dict[str, Any],
    ) -> None:
        self._server, self._map, self._robot, self._frame = server, map, robot, frame
        self._size_m, self._options = size_m, options
        self._publish = node.publisher(topic, GRID, latched=True)
        self._publish_update = node.publisher(f"{topic}_updates", GRID_UPDATE)
        self._watch: CostmapWatch | None = None
        self._last: Slice | None = None
        self._whole_s = 0.0

    def follow(self) -> None:
        pose = self._robot.latest_pose
        if pose is None or not is_placed(pose):
            return
        region = pose.map_T_camera[:3, 3] + [[-self._size_m / 2], [self._size_m / 2]]
        if watch := self._watch:
            error = None if isinstance(watch.error, UnavailableError) else watch.error
            if error is None and watch.latest.component == pose.component:
                return watch.set_region(region)
            self.close()
        self._watch = self._server.watch_costmap(
            self._map, region, component=pose.component, on_update=self._report, **self._options
        )

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        self._watch = None

    def _report(self, costmap: Costmap) -> None:
        cells, last, pose = costmap.plane, self._last, self._robot.latest_pose
        self._last, stamp_ns = cells, pose.stamp_ns if pose else 0
        if (
            last is None
            or (last.origin != cells.origin).any()
            or last.occupancy.shape != cells.occupancy.shape
            or time.monotonic() - self._whole_s > _WHOLE_PERIOD_S
        ):
            self._whole_s = time.monotonic()
            self._publish(_grid(cells, stamp_ns, self._frame))
        elif len(changed := np.argwhere(last.occupancy != cells.occupancy)):
            (y, x), (end_y, end_x) = (
                changed.min(axis=0).tolist(),
                (changed.max(axis=0) + 1).tolist(),
            )
            self._publish_update(
                make(
                    GRID_UPDATE,
                    header=header(stamp_ns, self._frame),
                    x=x,
                    y=y,
                    width=end_x - x,
                    height=end_y - y,
                    data=_CELLS[cells.occupancy[y:end_y, x:end_x]].ravel(),
                )
            )
