"""Measures what was made of a simulated arm, by forward kinematics that are not the product's."""

import json
from xml.etree import ElementTree

import numpy as np
import yaml
from recordings import matrix
from scipy.spatial.transform import Rotation

URDFS = {
    "panda": "urdf/panda_collision.urdf",
    "iiwa": "urdf/iiwa14_primitive_collision.urdf",
    "ur5": "urdf/ur5_robot.urdf",
}


def numbers(element, name, default="0 0 0"):
    return np.array((default if element is None else element.get(name, default)).split(), float)


def link_poses(folder, link, table):
    """From the base, for each row of a table of joints."""
    robot = ElementTree.parse(folder / "robot.urdf").getroot()
    above = {joint.find("child").get("link"): joint for joint in robot.findall("joint")}
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    while (joint := above.get(link)) is not None:
        origin, motion = np.eye(4), np.tile(np.eye(4), (len(table), 1, 1))
        origin[:3, 3] = numbers(joint.find("origin"), "xyz")
        origin[:3, :3] = Rotation.from_euler(
            "xyz", numbers(joint.find("origin"), "rpy")
        ).as_matrix()
        if joint.get("type") != "fixed":
            step = np.outer(table[joint.get("name")], numbers(joint.find("axis"), "xyz", "1 0 0"))
            if joint.get("type") == "prismatic":
                motion[:, :3, 3] = step
            else:
                motion[:, :3, :3] = Rotation.from_rotvec(step).as_matrix()
        poses, link = origin @ motion @ poses, joint.find("parent").get("link")
    return poses


def joints(path, stamps=None):
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    if stamps is None:
        return table
    columns = [np.interp(stamps, table["timestamp"], table[name]) for name in table.dtype.names]
    return np.rec.fromarrays(columns, table.dtype)


def link_errors_m(recording, link, path):
    """How far a file of joints puts a link from where it is, at each frame."""
    truth = joints(recording / "groundtruth_joints.csv")
    tables = (joints(path, truth["timestamp"]), truth)
    found, true = (link_poses(recording, link, table)[:, :3, 3] for table in tables)
    return np.linalg.norm(found - true, axis=1)


def camera_link(recording):
    return yaml.safe_load((recording / "sensors.yaml").read_text())["camera_link"]


def poses(path):
    return np.array([matrix(row[1:]) for row in np.loadtxt(path)])


def table_errors(recording, cameras):
    """Of the height over the table in metres and of the tilt in radians, since the first frame."""
    truth = poses(recording / "groundtruth.txt")
    placed = truth[0] @ np.linalg.inv(cameras[0]) @ cameras
    errors = placed[:, 2] - truth[:, 2]
    return np.abs(errors[:, 3]), np.linalg.norm(errors[:, :3], axis=1)


def mount_error(recording, folder):
    """Of the sensors.yaml in a folder: a translation and a rotation vector."""
    truth = matrix(np.loadtxt(recording / "groundtruth_mount.txt"))
    found = matrix(yaml.safe_load((folder / "sensors.yaml").read_text())["link_T_camera"])
    error = np.linalg.inv(found) @ truth
    return error[:3, 3], Rotation.from_matrix(error[:3, :3]).as_rotvec()


def mount_gap(recording, folder):
    """In metres and degrees."""
    translation, rotation = mount_error(recording, folder)
    return np.linalg.norm(translation), np.degrees(np.linalg.norm(rotation))


def calibration(out):
    return json.loads((out / "calibration.json").read_text())


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
