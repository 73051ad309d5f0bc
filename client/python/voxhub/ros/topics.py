"""Finds which topics make a robot."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..errors import InvalidArgumentError
from . import images, scans
from .messages import (
    CAMERA_INFO,
    COMPRESSED_IMAGE,
    IMAGE,
    IMU,
    JOINT_STATE,
    LASER_SCAN,
    ODOMETRY,
    POINT_CLOUD,
    TRANSFORMS,
    Message,
    frame_name,
    numbers_of,
)

IMAGES = (IMAGE, COMPRESSED_IMAGE)
SCANS = (LASER_SCAN, POINT_CLOUD)
# What a user may name, and its types. The first six may be repeated, once for each sensor.
KINDS = {
    "depth": IMAGES,
    "color": IMAGES,
    "depth-info": (CAMERA_INFO,),
    "color-info": (CAMERA_INFO,),
    "lidar": (POINT_CLOUD,),
    "laser": (LASER_SCAN,),
    "odometry": (ODOMETRY, *TRANSFORMS),
    "imu": (IMU,),
    "joints": (JOINT_STATE,),
}
Wishes = Mapping[str, list[str]]

_NEITHER_DEPTH_NOR_COLOR = re.compile(
    r"infra|(?<![a-z])ir(?![a-z])|confidence|amplitude|thermal", re.I
)
# Such scans are made of a depth image, of other scans or of a map.
_NO_SCANNER = re.compile(
    r"depth|camera|color|rgb|zed|map|voxel|obstacle|ground|registered|merged|marking|clearing", re.I
)
_MAX_SCANNERS = 4
_TRUTH = re.compile(r"ground_?truth|(?<![a-z])gt(?![a-z])|mocap|vicon", re.I)


@dataclass(frozen=True)
class CameraTopics:
    depth: str
    depth_info: str | None
    color: str | None
    color_info: str | None


@dataclass(frozen=True)
class Topics:
    cameras: list[CameraTopics]
    odometry: str | None
    odometry_may_be_in_tf: bool
    imu: str | None
    accelerometer: str | None  # With this, `imu` has only the gyroscope.
    joints: str | None
    transforms: list[str]
    scanners: list[str]  # Lidars come first.

    @property
    def lead(self) -> str:
        """Each of its messages makes a frame, and poses are its sensor's."""
        return self.cameras[0].depth if self.cameras else self.scanners[0]

    @property
    def streamed(self) -> list[str]:
        return [*self.images, *self.scanners, *self.samples, *self.transforms]

    @property
    def images(self) -> list[str]:
        return [name for c in self.cameras for name in (c.depth, c.color) if name]

    @property
    def infos(self) -> list[str]:
        return [name for c in self.cameras for name in (c.depth_info, c.color_info) if name]

    @property
    def samples(self) -> list[str]:
        return [name for name in (self.odometry, self.imu, self.accelerometer, self.joints) if name]


def _nearest(names: list[str], to: str) -> list[str]:
    """Those that share most of their path with it."""

    def count(name: str) -> int:
        pairs = zip(name.split("/"), to.split("/"), strict=False)
        return len([*itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)])

    shared = {name: count(name) for name in names}
    return [name for name in names if shared[name] == max(shared.values())]


def _source_of(name: str) -> str:
    """Returns the raw topic, of which image_transport may have made this one."""
    return re.sub("/(compressed|compressedDepth|zstd|theora)$", "", name)


def _without_copies(names: Iterable[str]) -> list[str]:
    """Of an image that comes in several forms, the raw one, or else the one without loss."""
    by_source: dict[str, str] = {}
    for name in sorted(names, key=lambda n: (_source_of(n), n.endswith("/compressed"), n)):
        by_source.setdefault(_source_of(name), name)
    return list(by_source.values())


def is_needless_copy(name: str, types: Mapping[str, str], wishes: Wishes) -> bool:
    """A driver encodes each copy that has a subscriber."""
    is_wished = any(name.lstrip("/") == n.lstrip("/") for names in wishes.values() for n in names)
    is_copy = _source_of(name) != name and (_source_of(name) in types or name.endswith("/zstd"))
    is_copy |= types[name] in SCANS and bool(_NO_SCANNER.search(name))
    return is_copy and not is_wished


def within(namespace: str, types: Mapping[str, str]) -> dict[str, str]:
    """Returns the topics of a namespace. If it has no tf of its own, the global one counts."""
    own = {name: kind for name, kind in types.items() if name.startswith(f"{namespace}/")}
    if any(kind in TRANSFORMS for kind in own.values()):
        return own
    return own | {name: types[name] for name in ("/tf", "/tf_static") if name in types}


def _transform_topics(types: Mapping[str, str], depth: str) -> list[str]:
    """Of several robots' trees, it takes those in the namespaces that the depth is in."""
    names = sorted(name for name, kind in types.items() if kind in TRANSFORMS)
    trees = {name.rpartition("/")[0] for name in names if re.search("/tf(_static)?$", name)}
    others = {tree for tree in trees if not depth.startswith(f"{tree}/")}
    if len(trees - {""}) < 2 or others >= trees - {""}:
        return names
    return [name for name in names if name.rpartition("/")[0] not in others]


class _Chooser:
    def __init__(self, types: Mapping[str, str], wishes: Wishes) -> None:
        self.types = types
        self.wishes = wishes

    def listing(self) -> str:
        return ", ".join(f"{name} ({kind})" for name, kind in sorted(self.types.items())) or "none"

    def of_kind(self, kind: str) -> list[str]:
        return sorted(name for name, type_name in self.types.items() if type_name in KINDS[kind])

    def pick(self, kind: str, candidates: list[str], place: int = 0) -> str | None:
        if place < len(wished := self.wishes.get(kind, [])):
            if wished[place] == "none":
                return None
            for name in self.of_kind(kind):
                if name.lstrip("/") == wished[place].lstrip("/"):
                    return name
            choices = ", ".join(self.of_kind(kind)) or "none"
            raise InvalidArgumentError(
                f"there is no {kind} topic {wished[place]}; those of that type are {choices}"
            )
        if len(candidates) > 1:
            raise InvalidArgumentError(
                f"several topics may be the {kind}: {', '.join(candidates)}; "
                f"choose with --topic {kind}=NAME"
                + ("" if kind == "depth" else f", or {kind}=none")
            )
        return candidates[0] if candidates else None


def _imu_topics(
    chooser: _Chooser, names: list[str], first: Mapping[str, Message]
) -> tuple[str | None, str | None]:
    """A topic with both sensors goes before two that have one each."""

    def lacks(name: str, sensor: str) -> bool:
        if name not in first:
            return False
        is_marked = getattr(first[name], f"{sensor}_covariance")[0] == -1
        # A simulated gyroscope at rest reads 0 too, so there the name must agree.
        is_other = "accel" in name or sensor == "linear_acceleration"
        return bool(is_marked or (is_other and not any(numbers_of(getattr(first[name], sensor)))))

    gyroscopes = [name for name in names if lacks(name, "linear_acceleration")]
    accelerometers = [name for name in names if lacks(name, "angular_velocity")]
    whole = [name for name in names if name not in gyroscopes + accelerometers]
    imu = chooser.pick("imu", whole or (gyroscopes if accelerometers else names))
    if imu is None or imu not in gyroscopes or not accelerometers:
        return imu, None
    return imu, _nearest(accelerometers, imu)[0]


def _scanner_topics(chooser: _Chooser, first: Mapping[str, Message]) -> list[str]:
    """Topics in one frame are copies of one sensor's scans. Of those, a filtered one is best."""
    chosen: list[str] = []
    for kind in ("lidar", "laser"):
        if wished := chooser.wishes.get(kind):
            chosen += filter(None, (chooser.pick(kind, [], place) for place in range(len(wished))))
            continue
        for name in sorted(chooser.of_kind(kind), key=lambda n: ("filter" not in n, len(n))):
            if name not in first or _NO_SCANNER.search(name) or scans.is_coloured(first[name]):
                continue
            frames = [frame_name(first[n].header.frame_id) for n in (name, *chosen) if n in first]
            if frames.count(frames[0]) == 1 and not re.search("camera|^(map|odom)$", frames[0]):
                chosen.append(name)
    return chosen[:_MAX_SCANNERS]


def choose(types: Mapping[str, str], first: Mapping[str, Message], wishes: Wishes) -> Topics:
    """`types` has that of each topic, and `first` a message of each image, scan and IMU topic."""
    chooser = _Chooser(types, wishes)
    plain = {
        n: m
        for n, m in first.items()
        if types[n] in IMAGES and not _NEITHER_DEPTH_NOR_COLOR.search(n)
    }
    depths = _without_copies(name for name, message in plain.items() if images.is_depth(message))
    colors = _without_copies(
        name
        for name, message in plain.items()
        if images.is_color(message) and "depth" not in name.split("/")
    )
    # One that cannot be read is taken only to say so.
    colors = [name for name in colors if images.is_readable_color(first[name])] or colors[:1]
    infos = chooser.of_kind("depth-info")
    scanners = _scanner_topics(chooser, first)
    cameras = []
    for place in range(max(len(wishes.get("depth", [])), 1)):
        depth = chooser.pick("depth", depths, place)
        if depth is None and scanners:
            break
        if depth is None:
            raise InvalidArgumentError(
                "no depth: no topic has images of 16UC1, mono16 or 32FC1, and none has scans; "
                f"the topics are {chooser.listing()}"
            )
        color = chooser.pick("color", _nearest(colors, depth), place)
        depth_info = chooser.pick("depth-info", _nearest(infos, depth), place)
        color_info = chooser.pick("color-info", _nearest(infos, color), place) if color else None
        cameras.append(CameraTopics(depth, depth_info, color, color_info))

    def usual(kind: str) -> list[str]:
        return [
            n for n in chooser.of_kind(kind) if types[n] == KINDS[kind][0] and not _TRUTH.search(n)
        ]

    odometry = chooser.pick("odometry", usual("odometry"))
    return Topics(
        cameras,
        odometry if odometry and types[odometry] == ODOMETRY else None,
        wishes.get("odometry") != ["none"],
        *_imu_topics(chooser, usual("imu"), first),
        chooser.pick("joints", usual("joints")[:1]),
        _transform_topics(types, cameras[0].depth if cameras else scanners[0]),
        scanners,
    )
