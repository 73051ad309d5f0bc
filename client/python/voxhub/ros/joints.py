"""Gives a rig the joints of its URDF."""

import dataclasses
from xml.etree import ElementTree

from ..articulation import Articulation, Base
from ..errors import InvalidArgumentError
from ..sensors import Sensors
from .messages import Warn
from .rig import Rig
from .transforms import TransformTree


def with_urdf(rig: Rig, tree: TransformTree, urdf: str | None, is_wheeled: bool, warn: Warn) -> Rig:
    """Each camera goes on the nearest link above it in tf. Without a URDF, joints are left out."""
    if urdf is None:
        return dataclasses.replace(rig, topics=dataclasses.replace(rig.topics, joints=None))
    if rig.topics.joints is None:
        raise InvalidArgumentError("--urdf needs a topic of JointState")
    if not rig.topics.cameras:
        raise InvalidArgumentError("--urdf needs a camera")
    if rig.topics.scanners:
        warn(f"a robot with joints goes without scans: {', '.join(rig.topics.scanners)}")
    try:
        robot = ElementTree.fromstring(urdf)
    except ElementTree.ParseError as error:
        raise InvalidArgumentError(f"--urdf is no XML: {error}") from None
    links = {link.get("name", "") for link in robot.findall("link")}
    roots = links - {child.get("link") for child in robot.findall("joint/child")}
    if len(roots) != 1:
        raise InvalidArgumentError(f"--urdf has {len(roots)} root links, and must have one")
    (root,) = roots

    def on_link(sensors: Sensors, frame: str) -> Sensors:
        above = tree.ancestors(frame)
        link = next((name for name in above if name in links), None)
        if link is None:
            raise InvalidArgumentError(f"tf does not join '{frame}' to a link of the URDF")
        return dataclasses.replace(
            sensors, base_T_camera=None, link=link, link_T_camera=above[link]
        )

    child_T_root = tree.find(rig.odometry_child or root, root)
    if child_T_root is None:
        raise InvalidArgumentError(
            f"tf does not join '{rig.odometry_child}' to the URDF's '{root}'"
        )
    first, *others = map(on_link, [rig.sensors, *rig.sensors.others], rig.camera_frames)
    base = Base.PLANAR if is_wheeled else Base.FREE if rig.odom_frame else Base.FIXED
    sensors = dataclasses.replace(
        first, others=others, articulation=Articulation(urdf, base), scanners=()
    )
    topics = dataclasses.replace(rig.topics, scanners=[])
    return dataclasses.replace(
        rig, topics=topics, sensors=sensors, base_frame=root, child_T_base=child_T_root
    )
