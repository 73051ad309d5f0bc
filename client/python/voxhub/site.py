from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timezone

import numpy as np
from numpy.typing import ArrayLike

from . import _replies, _requests
from ._wire import Link, Message, message
from .errors import UnavailableError
from .poses import Floats
from .site_answers import (
    Anchor,
    FloorPlan,
    HistoryEntry,
    Loop,
    LoopEnd,
    SiteDescription,
    Standing,
    StreamReport,
)


def _time(unix_ns: int) -> datetime:
    return datetime.fromtimestamp(unix_ns / 1e9, timezone.utc)


def _point(vector: Message) -> Floats:
    return np.array([vector.x, vector.y, vector.z])


def _entry(e: Message) -> HistoryEntry:
    return HistoryEntry(e.number, e.what, e.who, _time(e.unix_ns), e.is_undoable, e.is_undone)


def _stream(s: Message) -> StreamReport:
    return StreamReport(
        s.trajectory_id,
        s.robot,
        s.component,
        Standing(s.standing),
        s.is_update,
        _time(s.started_unix_ns) if s.started_unix_ns else None,
        s.first_stamp_ns,
        s.last_stamp_ns,
        s.frame_count,
        s.odometry_only_count,
        s.lost_count,
        list(s.warnings),
    )


def _end(end: Message) -> LoopEnd:
    return LoopEnd(end.trajectory_id, end.frame_number, _point(end.position))


def _anchors(reply: Message) -> dict[str, Anchor]:
    return {
        a.name: Anchor(
            _replies.pose(a.map_T_anchor),
            a.component,
            np.reshape(np.array(a.outline, float), (-1, 2)),
            a.height_m,
            a.keep_out,
            _point(a.surveyed_position) if a.HasField("surveyed_position") else None,
        )
        for a in reply.anchors
    }


class AnchorWatch:
    """Iterate over it for all anchors, and for all again whenever one has come, gone or moved."""

    def __init__(self, link: Link, map: str) -> None:
        self._link = link
        self._closed = False
        self._call = link.call("SiteService/WatchAnchors", message("ListAnchorsRequest", map=map))

    def __iter__(self) -> Iterator[dict[str, Anchor]]:
        try:
            with self._link.errors():
                yield from map(_anchors, self._call)
        except UnavailableError:
            if not self._closed:
                raise

    def close(self) -> None:
        """Ends the iteration, from any thread."""
        self._closed = True
        self._call.cancel()

    def __enter__(self) -> "AnchorWatch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Site:
    """This keeps one map in order, and comes from `Connection.site`. Each method that returns a
    `HistoryEntry` is an edit: it is atomic, needs the right of an admin, and can be undone."""

    def __init__(self, link: Link, map: str, author: str) -> None:
        self._link = link
        self._map = map
        self._author = author

    def drop(self, trajectory_id: int) -> HistoryEntry:
        return self._edit(drop=trajectory_id)

    def accept(self, trajectory_id: int) -> HistoryEntry:
        """Lets a quarantined stream into the map."""
        return self._edit(accept=trajectory_id)

    def erase(self, region: ArrayLike, component: int = 0) -> HistoryEntry:
        return self._edit(erase={"region": _requests.box(region), "component": component})

    def reject_loop(self, name: str) -> HistoryEntry:
        """The loops that agree with it go too."""
        return self._edit(reject_loop=name)

    def add_loop(
        self, trajectory_id: int, map_T_camera: ArrayLike, frame_number: int = 0, component: int = 0
    ) -> HistoryEntry:
        """The frame, by default the trajectory's first, was about at this pose in the component."""
        loop = {
            "trajectory_id": trajectory_id,
            "frame_number": frame_number,
            "map_T_camera": _requests.pose(map_T_camera, "map_T_camera"),
            "component": component,
        }
        return self._edit(add_loop=loop)

    def set_origin(self, old_T_new: ArrayLike, component: int = 0) -> HistoryEntry:
        pose = _requests.pose(old_T_new, "old_T_new")
        return self._edit(origin={"old_T_new": pose, "component": component})

    def survey(
        self, positions: Mapping[str, ArrayLike | None], sigma_m: float | None = None
    ) -> HistoryEntry:
        """The names are of anchors, or such as "tag:7". None withdraws an earlier survey."""
        points = [
            message(
                "EditMapRequest.Survey.Point",
                name=name,
                position=None if position is None else _requests.vector(position),
                sigma_m=sigma_m,
            )
            for name, position in positions.items()
        ]
        return self._edit(survey={"points": points})

    def undo(self) -> HistoryEntry:
        return self._edit(undo={})

    def describe(self) -> SiteDescription:
        site = self._call("DescribeSite")
        streams, history = [_stream(s) for s in site.streams], [_entry(e) for e in site.history]
        return SiteDescription(streams, history, site.may_edit, site.has_floor_plan)

    def list_loops(self, component: int = 0) -> list[Loop]:
        """The one that fits worst comes first."""
        return [
            Loop(
                loop.name,
                (_end(getattr(loop, "from")), _end(loop.to)),
                loop.residual_m,
                loop.residual_rad,
                loop.chi_square,
            )
            for loop in self._call("ListLoops", component=component).loops
        ]

    def read_keyframe_picture(self, trajectory_id: int, frame_number: int) -> bytes:
        """Returns a JPEG file."""
        frame = {"trajectory_id": trajectory_id, "frame_number": frame_number}
        return bytes(self._call("ReadKeyframePicture", **frame).jpeg)

    def set_anchor(
        self,
        name: str,
        map_T_anchor: ArrayLike,
        *,
        outline: ArrayLike | None = None,
        height_m: float = 0,
        keep_out: bool = False,
        component: int = 0,
    ) -> None:
        """With an `outline` of corners in the anchor's xy plane it is a zone, which reaches
        `height_m` up from there, or with 0 has all heights."""
        anchor = {
            "name": name,
            "map_T_anchor": _requests.pose(map_T_anchor, "map_T_anchor"),
            "component": component,
            "outline": [] if outline is None else _requests.points(outline, 2).ravel().tolist(),
            "height_m": height_m,
            "keep_out": keep_out,
        }
        self._call("SetAnchor", anchor=anchor)

    def delete_anchor(self, name: str) -> None:
        self._call("DeleteAnchor", name=name)

    def list_anchors(self) -> dict[str, Anchor]:
        return _anchors(self._call("ListAnchors"))

    def watch_anchors(self) -> AnchorWatch:
        return AnchorWatch(self._link, self._map)

    def set_floor_plan(
        self,
        image: bytes,
        matches: Sequence[tuple[tuple[float, float], ArrayLike]] = (),
        component: int = 0,
    ) -> None:
        """`image` is a PNG or JPEG file, and an empty one removes the plan. Each of two matches is
        a pixel and its point of the map."""
        pairs = [{"u": u, "v": v, "point": _requests.vector(point)} for (u, v), point in matches]
        self._call("SetFloorPlan", image=image, matches=pairs, component=component)

    def read_floor_plan(self) -> FloorPlan:
        plan = self._call("ReadFloorPlan")
        return FloorPlan(plan.image, _replies.pose(plan.map_T_plan), plan.pixel_m, plan.component)

    def _edit(self, **edit: object) -> HistoryEntry:
        return _entry(self._call("EditMap", author=self._author, **edit))

    def _call(self, method: str, /, **fields: object) -> Message:
        request = message(f"{method}Request", map=self._map, **fields)
        return self._link.call(f"SiteService/{method}", request, self._map)
