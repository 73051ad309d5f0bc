"""What the server tells. The files in proto/voxhub/v1 say more of each field."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .articulation import Posture
from .poses import Floats
from .sensors import Camera, Sensors


class TrackingState(enum.IntEnum):
    TRACKING = 1  # Aligned with the map, or given by the robot.
    ODOMETRY_ONLY = 2  # The frame told nothing new.
    LOST = 3  # The frame does not fit the map, and the pose is a guess.


class TrackingReason(enum.IntEnum):
    """This says why a frame has its state. One that a later server adds reads as UNKNOWN."""

    UNKNOWN = 0
    ALIGNED = 1
    FIRST_FRAME = 2
    GIVEN = 3
    MATCHED_FEATURES = 4
    MATCHED_SHAPE = 5
    COLOR_ONLY = 6
    RECOGNISED = 7
    NO_DEPTH = 8
    REPEATED = 9
    NO_OVERLAP = 10
    CONTRADICTED = 11
    PARTIAL_FIT = 12
    AMBIGUOUS = 13
    NOT_LOCALIZED = 14
    OFFLINE = 15

    @classmethod
    def _missing_(cls, value: object) -> "TrackingReason":
        return cls.UNKNOWN


class Fit(NamedTuple):
    """These say how the first camera's images fit the map, and are 0 if they were not compared."""

    overlap: float = 0  # Both have a surface in this share of the image.
    inlier_ratio: float = 0  # They agree in this share of the overlap.
    residual_m: float = 0  # This is the robust RMS of the point-to-plane distances.
    feature_count: int = 0  # So many corners of nearby keyframes were found.


@dataclass(frozen=True, eq=False)
class View:
    """What a camera would see of the map."""

    camera: Camera
    depth_units_per_m: float
    depth: NDArray[np.uint16]  # 0 where the map holds no surface.
    rgb: NDArray[np.uint8] | None


@dataclass(frozen=True, eq=False)
class FramePose:
    frame_number: int
    stamp_ns: int
    state: TrackingState
    map_T_camera: Floats  # The best estimate. It may jump when the map is corrected.
    smooth_T_camera: Floats  # For controllers: it never jumps.
    map_T_odom: Floats | None
    # 6x6, against the nearby map, of a translation and a rotation vector in the camera's frame.
    covariance: Floats
    # A row of six for each motion that vision could not see: the degenerate directions of ICP.
    free_directions: Floats
    # Whose frame is the "map". A robot that localizes has 0 until it has recognised the place.
    component: int
    gyroscope_bias: Floats
    odometry_clock_offset_ns: int
    mapping_time_ns: int = 0
    view: View | None = None
    # The server is away, and this is its last pose carried on by the odometry.
    offline: bool = False
    # The server was short of time, and spent less on this frame of a live robot.
    hurried: bool = False
    moving_share: float = 0  # Of the first camera's readings.
    # The dynamic mask is about 60x80, from 0 where the depth stands still to 255 where it moves.
    movers: NDArray[np.uint8] | None = None
    # Of a robot with an articulation, unless the link broke before this pose reached it.
    posture: Posture | None = None
    # These are the estimates so far. The offset is the IMU's clock less the camera's.
    accelerometer_bias: Floats = field(default_factory=lambda: np.zeros(3))
    imu_clock_offset_ns: int = 0
    reason: TrackingReason = TrackingReason.UNKNOWN
    fit: Fit = field(default_factory=Fit)


class DropCause(enum.IntEnum):
    SKIPPED = 1  # The link or the server was behind.
    REFUSED = 2  # The frame was malformed.


@dataclass(frozen=True)
class DroppedFrame:
    frame_number: int
    reason: str
    cause: DropCause = DropCause.SKIPPED


@dataclass(frozen=True, eq=False)
class TrajectoryDescription:
    id: int
    robot: str
    sensors: Sensors
    frame_count: int
    keyframe_count: int
    component: int


@dataclass(frozen=True, eq=False)
class MapDescription:
    name: str
    voxel_size_m: float
    bounds: Floats | None  # The lowest corner and the highest, of the first component.
    submap_count: int
    loop_count: int
    trajectories: list[TrajectoryDescription]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Each array has an entry for each frame."""

    frame_numbers: NDArray[np.int64]
    stamps_ns: NDArray[np.int64]
    map_T_cameras: Floats
    states: NDArray[np.uint8]
    # Only a frame that was not tracking has kept its TrackingReason.
    reasons: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))


@dataclass(frozen=True)
class MapFault:
    what: str  # This is damaged.
    remedy: str  # It says what a repair does, and is empty if none can help.


@dataclass(frozen=True)
class Refinement:
    round_count: int  # 0 if there was nothing to do.
    rebuilt_submap_count: int
    largest_move_m: float


@dataclass(frozen=True)
class ServerDescription:
    """What a server's process uses."""

    resident_bytes: int
    thread_count: int
    descriptor_count: int
    processor_s: float  # Since it started.


class Occupancy(enum.IntEnum):
    UNKNOWN = 0
    FREE = 1
    OCCUPIED = 2


@dataclass(frozen=True, eq=False)
class PointAnswers:
    """Each array has an entry for each point."""

    distances_m: NDArray[np.float32]  # To the nearest surface, and negative behind it.
    gradients: NDArray[np.float32]
    occupancy: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Slice:
    """A band of heights from above. Cell [y, x] starts at origin + (x, y) * cell_size_m."""

    cell_size_m: float
    origin: Floats
    occupancy: NDArray[np.uint8]
    distances_m: NDArray[np.float32]
    # This turns about the map's origin if the server has levelled a tilted floor.
    map_T_slice: Floats = field(default_factory=lambda: np.eye(4))


class TileId(NamedTuple):
    """A cube of 32 voxels a side. Levels above 0 hold what was seen only from afar."""

    submap: int
    level: int
    x: int
    y: int
    z: int


@dataclass(frozen=True, eq=False)
class Tile:
    id: TileId
    version: int
    vertices: NDArray[np.float32]  # In the submap's frame.
    colors: NDArray[np.uint8]
    triangles: NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class TileUpdate:
    """Apply the fields in this order."""

    removed_tiles: list[TileId]
    map_T_submaps: dict[int, Floats]
    tiles: list[Tile]
    caught_up: bool  # The reader now has all that the region held a moment ago.


@dataclass(frozen=True)
class LinkStatus:
    connected: bool
    bits_per_s: float  # A live robot allows itself this rate.
    sent_bytes: int  # This counts all messages so far.
    spool_bytes: int  # So much of a backlog is on disk.
