"""What a site's calls return. voxhub/v1/site_service.proto describes each field."""

import enum
from dataclasses import dataclass
from datetime import datetime

from .poses import Floats


@dataclass(frozen=True)
class HistoryEntry:
    number: int
    what: str
    who: str
    time: datetime
    is_undoable: bool
    is_undone: bool


class Standing(enum.IntEnum):
    NORMAL = 0
    QUARANTINED = 1
    ACCEPTED = 2
    DROPPED = 3


@dataclass(frozen=True)
class StreamReport:
    trajectory_id: int
    robot: str
    component: int
    standing: Standing
    is_update: bool
    started: datetime | None
    first_stamp_ns: int
    last_stamp_ns: int
    frame_count: int
    odometry_only_count: int
    lost_count: int
    warnings: list[str]


@dataclass(frozen=True)
class SiteDescription:
    streams: list[StreamReport]
    history: list[HistoryEntry]  # The oldest comes first.
    may_edit: bool
    has_floor_plan: bool


@dataclass(frozen=True, eq=False)
class LoopEnd:
    trajectory_id: int
    frame_number: int
    position: Floats


@dataclass(frozen=True, eq=False)
class Loop:
    name: str
    ends: tuple[LoopEnd, LoopEnd]
    residual_m: float
    residual_rad: float
    chi_square: float


@dataclass(frozen=True, eq=False)
class Anchor:
    map_T_anchor: Floats
    component: int
    outline: Floats  # A zone has an x and a y for each corner, in the anchor's frame.
    height_m: float
    keep_out: bool
    surveyed_position: Floats | None


@dataclass(frozen=True, eq=False)
class FloorPlan:
    image: bytes
    map_T_plan: Floats  # Pixel (u, v) lies at (u, -v, 0) times `pixel_m` in it.
    pixel_m: float
    component: int
