import contextlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from . import _replies, _requests
from ._answerer import Callbacks
from ._wire import Link, Message, message
from .access import Tls
from .answers import (
    DroppedFrame,
    FramePose,
    MapDescription,
    MapFault,
    PointAnswers,
    Refinement,
    ServerDescription,
    Slice,
    Trajectory,
    View,
)
from .articulation import Calibration
from .costmap import Costmap
from .costmap_watch import CostmapWatch
from .errors import InvalidArgumentError, UnavailableError
from .robot import DEFAULT_PATIENCE_S, Robot
from .sensors import Camera, Sensors, ViewOptions
from .site import Site
from .tile_watch import TileWatch

_MAX_QUERY_POINTS = 100_000
_CHUNK_BYTES = 512 << 10
_WITH_TLS = "with TLS, has a certificate for that name from that authority, and accepts yours"


def connect(
    address: str = "127.0.0.1:7447",
    *,
    tls: Tls | None = None,
    token: str | None = None,
    insecure: bool = False,
    timeout_s: float = 5,
    wait_for_server: bool = True,
) -> "Connection":
    """`address` is HOST:PORT. It waits `timeout_s` for a server that does not answer yet.

    The token goes with every call. Beyond loopback it needs `tls`, or `insecure`. Without
    `wait_for_server` the connection opens at once, and so does a live robot on it.
    """
    if ":" not in address:
        raise InvalidArgumentError(f"'{address}' is no server address; give HOST:PORT")
    link = Link(address, tls, token, insecure)
    if wait_for_server and not link.await_server(timeout_s):
        raise UnavailableError(
            f"cannot reach a server at {address}; check the address, and that `voxhub serve` runs "
            + (_WITH_TLS if tls else "without TLS")
        )
    return Connection(link, wait_for_server)


class Connection:
    """A link to a server, which any thread may use.

    Robots that have not seen the same place are in different components, each with its own frame.
    `component` is the id of any trajectory in the one to read, or 0 for the map's first. A `region`
    is two corners, the lowest and the highest. A `band` is two heights. Without one the server
    finds the floor, and takes what is in a robot's way on it.

    For planners, `resolution_m` is the size of a cell, down to 0.05 or the voxel's. `permanent`
    leaves out the live obstacles, which robots see now and the map lacks. The body of the `robot`
    with that name is no obstacle.
    """

    def __init__(self, link: Link, waits_for_server: bool = True) -> None:
        self._link = link
        self._waits_for_server = waits_for_server

    def close(self) -> None:
        self._link.channel.close()

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def robot(
        self,
        map: str,
        sensors: Sensors,
        *,
        name: str = "",
        on_pose: Callable[[FramePose], object] | None = None,
        on_dropped: Callable[[DroppedFrame], object] | None = None,
        on_warning: Callable[[str], object] | None = None,
        on_calibration: Callable[[Calibration], object] | None = None,
        replay: bool = False,
        voxel_size_m: float | None = None,
        wheeled: bool = False,
        manhattan: bool = False,
        static_scene: bool = False,
        localize: bool = False,
        calibrate: bool = False,
        patience_s: float = DEFAULT_PATIENCE_S,
        buffer_bytes: int = 64_000_000,
        options: Mapping[str, object] | None = None,
        lossless: bool = False,
        spool_folder: str | os.PathLike[str] | None = None,
        spool_bytes: int = 1_000_000_000,
        initial_pose: ArrayLike | None = None,
        update: bool = False,
    ) -> Robot:
        """Opens a robot's stream to a map, which is created if need be.

        Every frame gets one call of `on_pose` or of `on_dropped`. Callbacks run one at a time, on a
        thread of the package or within `send_frame`, and must not call that or `finish`. If one
        raises, the stream ends with that. Drops and warnings with no callback go to `logging`.

        replay: Sending blocks, and no frame is lost. A live robot never blocks. It reduces
            frames to fit its link, and then skips some.
        wheeled: The base stays near one level floor.
        manhattan: Most walls are at right angles.
        static_scene: Nothing moves or leaves, so nothing is masked or cleared.
        localize: Track in the map, which must exist, and change nothing of it.
        update: Localize, and store what has lastingly changed or was never seen.
        calibrate: The first camera's mount is only a guess. Needs an articulation.
        patience_s: How long to try to resume when the link breaks or the server stops. A live robot
            that leaves this at its default has no such bound between starting and finishing.
        buffer_bytes: The bound on what the server does not have on disk yet.
        options: These go before the server's, for this robot. They are nested as `voxhub options`
            prints them, or have keys such as "backend.merging".
        lossless: A live robot sends each frame as a replay does, and on a narrow link only skips.
        spool_folder: This is for this live robot alone. It keeps the stream and `map_T_odom` over
            restarts, and up to `spool_bytes` of the frames of long outages until they are mapped.
        initial_pose: The first frame's `map_T_camera` is about this; see `Robot.send_pose_hint`.
        """
        _requests.pose(initial_pose, "initial_pose")
        opening = message(
            "OpenStream",
            map=map,
            robot=name,
            sensors=_requests.sensors(sensors),
            pacing="REPLAY" if replay else "LIVE",
            voxel_size_m=voxel_size_m,
            assumptions={"wheeled": wheeled, "manhattan": manhattan, "static_scene": static_scene},
            localize=localize or update,
            update=update,
            calibrate=calibrate,
            options=_requests.options(options or {}),
        )
        callbacks = Callbacks(on_pose, on_dropped, on_warning, on_calibration)
        spool = None if spool_folder is None else Path(spool_folder).absolute()
        robot = Robot(
            self._link,
            opening,
            sensors,
            callbacks,
            replay,
            patience_s,
            buffer_bytes,
            lossless,
            spool,
            spool_bytes,
            may_start_offline=not self._waits_for_server,
        )
        if initial_pose is not None:
            robot.send_pose_hint(initial_pose)
        return robot

    def site(self, map: str, author: str = "") -> Site:
        """For a map's edits and anchors. Its history has `author` beside the token's name."""
        return Site(self._link, map, author)

    def list_maps(self) -> list[str]:
        return [entry.name for entry in self._call("MapService/ListMaps").maps]

    def describe_map(self, map: str) -> MapDescription:
        return _replies.description(self._call("MapService/DescribeMap", map=map))

    def render_view(
        self,
        map: str,
        map_T_camera: ArrayLike,
        camera: Camera | None = None,
        *,
        color: bool = False,
        depth_units_per_m: float = 1000,
        component: int = 0,
    ) -> View:
        """By default through the camera of the map's first trajectory."""
        reply = self._call(
            "MapService/RenderView",
            map=map,
            map_T_camera=_requests.pose(map_T_camera, "map_T_camera"),
            camera=_requests.plain(camera),
            options=_requests.plain(ViewOptions(color, depth_units_per_m)),
            component=component,
        )
        return _replies.view(reply)

    def read_trajectory(self, map: str, trajectory_id: int) -> Trajectory:
        """The best known poses of one stream."""
        chunks = self._stream("MapService/ReadTrajectory", map=map, trajectory_id=trajectory_id)
        entries = [entry for chunk in chunks for entry in chunk.poses]
        return Trajectory(
            np.array([e.frame_number for e in entries], np.int64),
            np.array([e.stamp_ns for e in entries], np.int64),
            np.reshape([_replies.pose(e.map_T_camera) for e in entries], (-1, 4, 4)),
            np.array([e.state for e in entries], np.uint8),
            np.array([e.reason for e in entries], np.uint8),
        )

    def watch_tiles(
        self, map: str, region: ArrayLike | None = None, *, follow: bool = True, component: int = 0
    ) -> TileWatch:
        """Without `follow` it ends when the reader has caught up."""
        first = message(
            "WatchTilesRequest", map=map, region=_requests.box(region), component=component
        )
        return TileWatch(self._link, first, follow)

    def watch_costmap(
        self,
        map: str,
        region: ArrayLike,
        *,
        with_distance_field: bool = False,
        max_distance_m: float | None = None,
        band: tuple[float, float] | None = None,
        component: int = 0,
        resolution_m: float | None = None,
        permanent: bool = False,
        robot: str = "",
        on_update: Callable[[Costmap], object] | None = None,
    ) -> CostmapWatch:
        """Returns when it has a first copy of the region, which is widened to blocks of 16 cells.

        Distances end at `max_distance_m`, which is up to 64 cells and 1 m by default. `on_update`
        runs on a thread of the watch.
        """
        request = message(
            "WatchCostmapRequest",
            map=map,
            region=_requests.box(region),
            with_distance_field=with_distance_field,
            max_distance_m=max_distance_m,
            band=_requests.band(band),
            component=component,
            resolution_m=resolution_m,
            permanent=permanent,
            robot=robot,
        )
        return CostmapWatch(self._link, request, on_update)

    def query_points(
        self,
        map: str,
        points: ArrayLike,
        *,
        max_distance_m: float = 10,
        component: int = 0,
        resolution_m: float | None = None,
        permanent: bool = False,
        robot: str = "",
    ) -> PointAnswers:
        """Distance, gradient and occupancy at any number of points, a row for each."""
        rows = _requests.points(points, 3)
        replies = [
            self._call(
                "MapService/QueryPoints",
                map=map,
                points=rows[first : first + _MAX_QUERY_POINTS].ravel().tolist(),
                max_distance_m=max_distance_m,
                component=component,
                resolution_m=resolution_m,
                permanent=permanent,
                robot=robot,
            )
            for first in range(0, max(len(rows), 1), _MAX_QUERY_POINTS)
        ]
        return PointAnswers(
            np.concatenate([np.array(r.distances_m[:], np.float32) for r in replies]),
            np.concatenate([np.array(r.gradients[:], np.float32) for r in replies]).reshape(-1, 3),
            np.concatenate([np.array(r.occupancy[:], np.uint8) for r in replies]),
        )

    def read_slice(
        self,
        map: str,
        band: tuple[float, float] | None = None,
        region: ArrayLike | None = None,
        *,
        max_distance_m: float = 10,
        component: int = 0,
        resolution_m: float | None = None,
        permanent: bool = False,
        robot: str = "",
    ) -> Slice:
        """It has no cells if the map knows nothing of the region."""
        chunks = self._stream(
            "MapService/ReadSlice",
            map=map,
            band=_requests.band(band),
            region=_requests.box(region),
            max_distance_m=max_distance_m,
            component=component,
            resolution_m=resolution_m,
            permanent=permanent,
            robot=robot,
        )
        last = message("SliceChunk")
        occupancy, distances_m = bytearray(), [np.zeros(0, np.float32)]
        for last in chunks:
            occupancy += last.occupancy
            distances_m.append(np.array(last.distances_m[:], np.float32))
        shape = (last.height, last.width)
        return Slice(
            last.cell_size_m,
            np.array([last.origin_x, last.origin_y]),
            np.array(occupancy, np.uint8).reshape(shape),
            np.concatenate(distances_m).reshape(shape),
            _replies.pose(last.map_T_slice) if last.HasField("map_T_slice") else np.eye(4),
        )

    def export(
        self,
        map: str,
        file: str | os.PathLike[str],
        region: ArrayLike | None = None,
        *,
        band: tuple[float, float] | None = None,
        component: int = 0,
        resolution_m: float | None = None,
        max_error_m: float | None = None,
        texture: bool = False,
        texel_m: float | None = None,
        on_progress: Callable[[float], object] | None = None,
    ) -> list[Path]:
        """In the format that the extension names. Returns the files, of which .yaml and .obj have
        several. `max_error_m` decimates a mesh, and `texture` gives a .glb textures."""
        path = Path(file)
        longer = (k for k in ("surfels.ply", "submaps.vdb") if path.name.lower().endswith(f".{k}"))
        kind = next(longer, path.suffix[1:].lower())
        name = path.name[: -len(kind) - 1]
        chunks = self._stream(
            "MapService/Export",
            map=map,
            format=kind,
            name=name,
            region=_requests.box(region),
            band=_requests.band(band),
            component=component,
            resolution_m=resolution_m,
            max_error_m=max_error_m,
            texture=texture,
            texel_m=texel_m,
            wants_progress=on_progress is not None,
        )
        # Until all is there, the files that were there before stay as they were.
        partials: dict[Path, BinaryIO] = {}
        with contextlib.ExitStack() as stack:
            for chunk in chunks:
                if chunk.warning:
                    logging.getLogger("voxhub").warning(chunk.warning)
                if on_progress and chunk.HasField("progress"):
                    on_progress(chunk.progress)
                    continue
                target = (
                    path if chunk.extension == kind else path.with_name(f"{name}.{chunk.extension}")
                )
                if target not in partials:
                    partial = Path(f"{target}.partial")
                    stack.callback(partial.unlink, missing_ok=True)
                    partials[target] = stack.enter_context(partial.open("wb"))
                partials[target].write(chunk.data)
            for target, opened in partials.items():
                opened.close()
                Path(opened.name).replace(target)
        return list(partials)

    def create_map(self, map: str, voxel_size_m: float | None = None) -> None:
        self._call("OperatorService/CreateMap", map=map, voxel_size_m=voxel_size_m)

    def import_map(
        self, map: str, file: str | os.PathLike[str], voxel_size_m: float | None = None
    ) -> None:
        """Sends a .voxhub file, a .vdb or a mesh, as a new map. Only a mesh takes a voxel size."""
        extension = Path(file).suffix[1:].lower()
        kind = extension if extension in ("vdb", "ply", "stl", "obj", "glb", "dae") else ""

        def requests(opened: BinaryIO) -> Iterator[Message]:
            yield message("ImportMapRequest", map=map, format=kind, voxel_size_m=voxel_size_m)
            while data := opened.read(_CHUNK_BYTES):
                yield message("ImportMapRequest", data=data)

        with Path(file).open("rb") as opened:
            self._link.call("OperatorService/ImportMap", requests(opened))

    def delete_map(self, map: str) -> None:
        """For good. Fails while robots stream to it."""
        self._call("OperatorService/DeleteMap", map=map)

    def refine_map(self, map: str, *, options: Mapping[str, object] | None = None) -> Refinement:
        """Refines the whole map, which may take minutes, and returns when the result is stored."""
        reply = self._call(
            "OperatorService/RefineMap", map=map, options=_requests.options(options or {})
        )
        return Refinement(reply.round_count, reply.rebuilt_submap_count, reply.largest_move_m)

    def check_map(self, map: str, *, repair: bool = False) -> list[MapFault]:
        """Verifies all that is stored, and returns the faults that it had."""
        reply = self._call("OperatorService/CheckMap", map=map, repair=repair)
        return [MapFault(fault.what, fault.remedy) for fault in reply.faults]

    def describe_server(self) -> ServerDescription:
        use = self._call("OperatorService/DescribeServer")
        return ServerDescription(
            use.resident_bytes, use.thread_count, use.descriptor_count, use.processor_s
        )

    def _call(self, method: str, /, **fields: object) -> Message:
        request = message(method.split("/")[1] + "Request", **fields)
        # A map's live obstacles are at the server that has its robots.
        return self._link.call(method, request, request.map if "permanent" in fields else "")

    def _stream(self, method: str, /, **fields: object) -> Iterator[Message]:
        with self._link.errors():
            yield from self._call(method, **fields)
