"""What a robot tells the server."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .articulation import Articulation
from .poses import Floats

# Height by width. uint16 is in the sensors' units, and is sent compressed without loss. Floats are
# metres, and take some 15 times the bandwidth. 0, 65535, NaN and infinity mean no reading.
Depth = NDArray[np.uint16] | NDArray[np.floating[Any]]
# Height by width by red, green and blue, which is sent as JPEG; or a JPEG file.
Color = NDArray[np.uint8] | bytes


@dataclass(frozen=True)
class Camera:
    """A pinhole camera. The centre of the top left pixel is (0, 0)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float


class LensModel(enum.IntEnum):
    RADIAL_TANGENTIAL = 0  # k1 k2 p1 p2 k3 k4 k5 k6
    EQUIDISTANT = 1  # k1 k2 k3 k4, for fisheyes


@dataclass(frozen=True)
class Lens:
    """As OpenCV and ROS have it. Coefficients that are left out at the end are 0."""

    coefficients: Sequence[float] = ()
    model: LensModel = LensModel.RADIAL_TANGENTIAL


@dataclass(frozen=True, eq=False)
class ColorCamera:
    """Beside a depth camera. The server registers its images to the depth."""

    camera: Camera
    camera_T_color: Floats = field(default_factory=lambda: np.eye(4))
    lens: Lens = Lens()


class CameraKind(enum.IntEnum):
    """How a camera measures depth. This sets its noise, and what is filtered out."""

    STRUCTURED_LIGHT = 0
    STEREO = 1
    ACTIVE_STEREO = 2  # With a projector, such as a RealSense D435.
    TIME_OF_FLIGHT = 3


@dataclass(frozen=True)
class DepthNoise:
    """A reading at depth z has the sigma floor_m + growth_per_m z^2."""

    floor_m: float
    growth_per_m: float


@dataclass(frozen=True)
class SelfCalibration:
    """This is how a camera departs from the rest of its description; sensors.proto says more."""

    depth_readout_s: float = 0
    color_readout_s: float = 0
    color_delay_s: float = 0
    # Each has six numbers, or none if all are 0.
    optics: Sequence[float] = ()
    color_registration: Sequence[float] = ()
    depth_offset: Sequence[float] = ()
    depth_gain: Sequence[float] = ()


class ScannerKind(enum.IntEnum):
    LIDAR = 0  # It gives points, in any pattern and order.
    LASER = 1  # It gives the ranges of beams in its xy plane, which must be about level.


@dataclass(frozen=True, eq=False)
class Scanner:
    """This is a 3D lidar or a 2D laser."""

    kind: ScannerKind = ScannerKind.LIDAR
    # Beside a camera the server refines it, and a map's description has the result.
    base_T_scanner: Floats = field(default_factory=lambda: np.eye(4))
    # Readings outside these are no returns.
    min_range_m: float = 0
    max_range_m: float = 100
    deskewed: bool = False  # Its driver has taken the motion out of its scans.
    # The rest is for a laser. Its beams run evenly from the first angle to the second.
    min_angle_rad: float = 0
    max_angle_rad: float = 0
    beam_count: int = 0  # By default it is that of the first scan.
    sweep_s: float = 0  # The last beam is taken so long after the first.


_NO_CAMERA = Camera(0, 0, 0, 0, 0, 0)


@dataclass(frozen=True, eq=False)
class Sensors:
    """One depth camera, and what is mounted with it."""

    camera: Camera = _NO_CAMERA
    depth_units_per_m: float = 1000
    base_T_camera: Floats | None = None  # Needed with odometry.
    camera_T_imu: Floats | None = None  # Needed with an IMU.
    kind: CameraKind = CameraKind.STRUCTURED_LIGHT
    noise: DepthNoise | None = None  # In place of the noise that is usual for the kind.
    lens: Lens = Lens()
    # Without it, colour has the depth's size and lens, and is registered to it.
    color: ColorCamera | None = None
    # Of the depth's shape, and true where the camera sees the robot itself.
    body_mask: NDArray[np.bool_] | None = None
    # Up to seven further cameras, which help to track and are fused. Then all need `base_T_camera`
    # or a `link`.
    others: Sequence["Sensors"] = ()
    # For a robot with joints. A map's description leaves these three out.
    articulation: Articulation | None = None
    # In place of `base_T_camera`: the link that carries the camera, and where it sits on that.
    link: str = ""
    link_T_camera: Floats | None = None
    # A map's description has the server's estimate. A robot that gives it starts from there.
    self_calibration: SelfCalibration | None = None
    # There may be up to four, and a camera beside them needs `base_T_camera`. A robot with no
    # camera leaves `camera` out. Its first scanner is then what all poses and mounts call the
    # camera.
    scanners: Sequence[Scanner] = ()

    def __post_init__(self) -> None:
        if not self.has_camera:
            object.__setattr__(self, "base_T_camera", self.scanners[0].base_T_scanner)

    @property
    def has_camera(self) -> bool:
        return self.camera != _NO_CAMERA or not self.scanners

    @property
    def color_camera(self) -> Camera:
        return self.color.camera if self.color else self.camera


@dataclass(frozen=True, eq=False)
class Shot:
    """What one of `Sensors.others` took, within 0.1 s of a frame."""

    camera: int  # 1 for the first of the others.
    stamp_ns: int
    depth: Depth
    color: Color | None = None
    mask: ArrayLike | None = None
    color_stamp_ns: int | None = None  # The colour was taken then, if not with the depth.


@dataclass(frozen=True, eq=False)
class Scan:
    """This is one sweep of one of `Sensors.scanners`. NaN and infinity mean no return."""

    stamp_ns: int  # A laser's is that of its middle beam.
    readings_m: ArrayLike  # These are a laser's ranges, or a lidar's points in the shape (N, 3).
    times_s: ArrayLike | None = None  # Each point was taken so long after the stamp.
    scanner: int = 0


@dataclass(frozen=True)
class ViewOptions:
    color: bool = False
    depth_units_per_m: float = 1000


@dataclass(frozen=True)
class PositionFix:
    """An antenna was at this position in the site's frame, by GNSS or the like."""

    position: ArrayLike
    sigma_m: ArrayLike  # It is one number, or one for each axis.
    antenna: ArrayLike = (0, 0, 0)  # It is in the first camera's frame.
