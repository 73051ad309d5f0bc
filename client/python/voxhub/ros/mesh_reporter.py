"""Publishes the mesh around the robot as markers, for RViz and Foxglove."""

import threading

import numpy as np
from numpy.typing import NDArray

from ..answers import Tile, TileId
from ..connection import Connection
from ..errors import Error
from ..poses import Floats
from ..robot import Robot
from ..tile_watch import TileWatch
from .cdr import make
from .geometry import geometry, header, pose_message
from .messages import Message
from .node import Node
from .pose_reporter import is_placed

_MARKERS = "visualization_msgs/msg/MarkerArray"
_TRIANGLE_LIST, _ADD, _DELETE_ALL = 11, 0, 3
_REACH_M = 8
# A marker takes 120 bytes for each triangle, so vertices are merged in cells of this size.
_CELL_M = 0.1


def _coarse_corners(tiles: list[Tile]) -> NDArray[np.float64]:
    """Returns a row of position and colour for each corner of each triangle that is left."""
    vertices = np.vstack([np.hstack([tile.vertices, tile.colors / 255]) for tile in tiles])
    firsts = np.cumsum([0, *(len(tile.vertices) for tile in tiles)])
    triangles = np.vstack(
        [tile.triangles + first for tile, first in zip(tiles, firsts, strict=False)]
    )
    cells = np.floor(vertices[:, :3] / _CELL_M).astype(np.int64) @ [1 << 40, 1 << 20, 1]
    _, cell_of, counts = np.unique(cells, return_inverse=True, return_counts=True)
    means = (
        np.column_stack([np.bincount(cell_of, column) for column in vertices.T]) / counts[:, None]
    )
    triangles = cell_of[triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    corners: NDArray[np.float64] = means[np.unique(triangles, axis=0).ravel()]
    return corners


class MeshReporter:
    """Each submap is one marker, so a loop closure only moves them."""

    def __init__(
        self, node: Node, server: Connection, map: str, robot: Robot, frame: str, topic: str
    ) -> None:
        self._server, self._map, self._robot, self._frame = server, map, robot, frame
        self._publish = node.publisher(topic, _MARKERS, latched=True)
        self._watch: TileWatch | None = None
        self._component = 0
        self._lock = threading.Lock()
        self._tiles: dict[TileId, Tile] = {}
        self._poses: dict[int, Floats] = {}
        self._has_changed = False

    def report(self) -> None:
        pose = self._robot.latest_pose
        if pose is None or not is_placed(pose):
            return
        region = np.round(pose.map_T_camera[:3, 3]) + np.array([[-_REACH_M], [_REACH_M]])
        if (watch := self._watch) and self._component == pose.component:
            watch.set_region(region)
        else:
            self.close()
            self._component = pose.component
            self._watch = self._server.watch_tiles(self._map, region, component=pose.component)
            threading.Thread(target=self._read, args=[self._watch], daemon=True).start()
        with self._lock:
            has_changed, self._has_changed = self._has_changed, False
            tiles, poses = [*self._tiles.values()], dict(self._poses)
        if not has_changed:
            return
        markers = [self._marker(0, _DELETE_ALL, np.eye(4), np.zeros((0, 6)))]
        for submap in sorted({tile.id.submap for tile in tiles}):
            corners = _coarse_corners([tile for tile in tiles if tile.id.submap == submap])
            markers += [self._marker(submap, _ADD, poses[submap], corners)] if len(corners) else []
        self._publish(make(_MARKERS, markers=markers))

    def close(self) -> None:
        if watch := self._watch:
            watch.close()

    def _read(self, watch: TileWatch) -> None:
        tiles: dict[TileId, Tile] = {}
        try:
            for update in watch:
                with self._lock:
                    for removed in update.removed_tiles:
                        tiles.pop(removed, None)
                    tiles |= {tile.id: tile for tile in update.tiles if len(tile.triangles)}
                    self._tiles = tiles
                    self._poses |= update.map_T_submaps
                    self._has_changed |= bool(
                        update.tiles or update.removed_tiles or update.map_T_submaps
                    )
        except Error:
            self._component = 0  # The next report starts another watch.

    def _marker(
        self, number: int, action: int, pose: Floats, corners: NDArray[np.float64]
    ) -> Message:
        def color(r: float, g: float, b: float) -> Message:
            return make("std_msgs/msg/ColorRGBA", r=r, g=g, b=b, a=1.0)

        # A stamp of 0 has the viewer take the latest transform.
        head, no_bytes = header(0, self._frame), np.zeros(0, np.uint8)
        return make(
            "visualization_msgs/msg/Marker",
            header=head,
            ns="voxhub",
            id=number,
            type=_TRIANGLE_LIST,
            action=action,
            pose=pose_message(pose),
            scale=geometry("Vector3", x=1.0, y=1.0, z=1.0),
            color=color(1, 1, 1),
            lifetime=make("builtin_interfaces/msg/Duration", sec=0, nanosec=0),
            frame_locked=True,
            points=[geometry("Point", x=x, y=y, z=z) for x, y, z in corners[:, :3].tolist()],
            colors=[color(*rgb) for rgb in corners[:, 3:].tolist()],
            texture_resource="",
            texture=make("sensor_msgs/msg/CompressedImage", header=head, format="", data=no_bytes),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=make("visualization_msgs/msg/MeshFile", filename="", data=no_bytes),
            mesh_use_embedded_materials=False,
        )
