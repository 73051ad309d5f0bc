"""Robots with joints; see docs/arms.md. Positions are radians, or metres for joints that slide."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from .poses import Floats


class Base(enum.IntEnum):
    FIXED = 0
    PLANAR = 1  # It drives on one level floor, with or without odometry.
    FREE = 2


@dataclass(frozen=True, eq=False)
class LinkMesh:
    """In the units of its file, before the URDF's scale. Both have three columns."""

    vertices: ArrayLike
    triangles: ArrayLike


@dataclass(frozen=True)
class ElasticPair:
    """Two joints that give way together, as when one belt drives both."""

    first: str
    second: str
    ratio: float = 1  # A guess at how far the second gives way for each radian of the first.


@dataclass(frozen=True, eq=False)
class Articulation:
    urdf: str  # Its text. The root link is the base.
    base: Base = Base.FIXED
    # By the `filename` of the URDF, letter for letter. A link that lacks its mesh is not tracked.
    meshes: Mapping[str, LinkMesh] = field(default_factory=dict)
    # How far a joint may be off its encoder to either side at no cost. Default: 0.002.
    backlash_rad: float | None = None
    elastic: Sequence[ElasticPair] = ()
    # What to add to each encoder, as far as that is known.
    joint_offsets: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Posture:
    """How an articulated robot stands at a frame. The joints are by name, parents first."""

    map_T_base: Floats
    positions: dict[str, float]  # Corrected.
    sigmas: dict[str, float]
    measured: dict[str, float]  # Without the encoders that are silent.
    # As estimated so far. The offset is the encoders' clock less the camera's.
    link_T_camera: Floats
    elastic_ratios: list[float]
    clock_offset_ns: int


@dataclass(frozen=True, eq=False)
class Calibration:
    """Of the first camera's mount, and the encoders between it and the base."""

    enough: bool  # The whole mount is known.
    verdict: str  # For people: what is frozen, and what motion would tell it.
    link_T_camera: Floats
    joint_offsets: dict[str, float]  # What to add to each encoder, on average.
    # Of a translation and a rotation vector in the camera's frame, and then of the offsets.
    covariance: Floats
    # The motion does not tell these, so they are as the robot gave them. A direction is a row.
    frozen_joints: list[str]
    frozen_directions: Floats
    view_count: int
    landmark_count: int
    tag_count: int
    reprojection_px: float
    wander_rad: float  # How much the offsets vary with the configuration, as a sigma.
