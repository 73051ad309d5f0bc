"""The client of voxhub, a mapping server. Start with `connect`.

Conventions are ROS's: metres and radians, a base with x forward and z up, an optical frame with z
forward and y down. A pose `a_T_b` is a 4x4 array that carries points from frame b to frame a.
Stamps are nanoseconds on the robot's own clock.
"""

from .access import Tls
from .answers import (
    DropCause,
    DroppedFrame,
    Fit,
    FramePose,
    LinkStatus,
    MapDescription,
    MapFault,
    Occupancy,
    PointAnswers,
    Refinement,
    ServerDescription,
    Slice,
    Tile,
    TileId,
    TileUpdate,
    TrackingReason,
    TrackingState,
    Trajectory,
    TrajectoryDescription,
    View,
)
from .articulation import Articulation, Base, Calibration, ElasticPair, LinkMesh, Posture
from .connection import Connection, connect
from .costmap import Costmap, DistanceField
from .costmap_watch import CostmapWatch
from .errors import (
    AlreadyExistsError,
    Error,
    InvalidArgumentError,
    NotFoundError,
    PermissionDeniedError,
    UnauthenticatedError,
    UnavailableError,
)
from .poses import pose_from, quaternion_of
from .robot import Robot
from .sensors import (
    Camera,
    CameraKind,
    ColorCamera,
    DepthNoise,
    Lens,
    LensModel,
    PositionFix,
    SelfCalibration,
    Sensors,
    Shot,
    ViewOptions,
)
from .site import AnchorWatch, Site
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
from .tile_watch import TileWatch

__all__ = [
    "AlreadyExistsError",
    "Anchor",
    "AnchorWatch",
    "Articulation",
    "Base",
    "Calibration",
    "Camera",
    "CameraKind",
    "ColorCamera",
    "Connection",
    "Costmap",
    "CostmapWatch",
    "DepthNoise",
    "DistanceField",
    "DropCause",
    "DroppedFrame",
    "ElasticPair",
    "Error",
    "Fit",
    "FloorPlan",
    "FramePose",
    "HistoryEntry",
    "InvalidArgumentError",
    "Lens",
    "LensModel",
    "LinkMesh",
    "LinkStatus",
    "Loop",
    "LoopEnd",
    "MapDescription",
    "MapFault",
    "NotFoundError",
    "Occupancy",
    "PermissionDeniedError",
    "PointAnswers",
    "PositionFix",
    "Posture",
    "Refinement",
    "Robot",
    "SelfCalibration",
    "Sensors",
    "ServerDescription",
    "Shot",
    "Site",
    "SiteDescription",
    "Slice",
    "Standing",
    "StreamReport",
    "Tile",
    "TileId",
    "TileUpdate",
    "TileWatch",
    "Tls",
    "TrackingReason",
    "TrackingState",
    "Trajectory",
    "TrajectoryDescription",
    "UnauthenticatedError",
    "UnavailableError",
    "View",
    "ViewOptions",
    "connect",
    "pose_from",
    "quaternion_of",
]
