"""Reads a recording folder with other people's libraries."""

import csv

import numpy as np
import yaml
from PIL import Image
from program import rows
from scipy.spatial.transform import Rotation

import voxhub as vh


def stamp_ns(text):
    seconds, _, fraction = text.partition(".")
    return int(seconds + fraction.ljust(9, "0"))


def matrix(numbers):
    numbers, pose = np.array(numbers, float), np.eye(4)
    pose[:3, 3], pose[:3, :3] = numbers[:3], Rotation.from_quat(numbers[3:]).as_matrix()
    return pose


def positions(path):
    return np.loadtxt(path, ndmin=2)[:, 1:4]


def gap_m(out, other, name="trajectory.txt"):
    """The most that two runs differ by."""
    return np.linalg.norm(positions(out / name) - positions(other / name), axis=1).max()


class Recording:
    def __init__(self, folder):
        self.folder = folder
        self.yaml = yaml.safe_load((folder / "sensors.yaml").read_text())
        self.camera = self.yaml.get("camera")
        self.depths, self.colors = (
            [(stamp, folder / name) for stamp, (name,) in self.table(listing)]
            for listing in ("depth.txt", "rgb.txt")
        )
        self.odometry = [(stamp, matrix(row)) for stamp, row in self.table("odometry.txt")]
        self.imu = [(stamp, np.array(row, float)) for stamp, row in self.table("imu.txt")]
        self.ranges = [(stamp, np.array(row, "f4")) for stamp, row in self.table("laser.txt")]
        self.joints = []
        if (folder / "joints.csv").exists():
            with (folder / "joints.csv").open() as file:
                self.joints = [
                    (stamp_ns(row.pop("timestamp")), row) for row in csv.DictReader(file)
                ]

    def table(self, name):
        path = self.folder / name
        return [(stamp_ns(row[0]), row[1:]) for row in rows(path)] if path.exists() else []

    def mount(self, key):
        return matrix(self.yaml[key]) if key in self.yaml else None

    def clouds(self):
        """Yields the stamps of the simulator's PLY files, and their rows of x, y, z and time."""
        for stamp, (name,) in self.table("scans.txt"):
            _, table = (self.folder / name).read_bytes().split(b"end_header\n", 1)
            yield stamp, np.frombuffer(table, "<f4").reshape(-1, 4)

    def sensors(self):
        camera = vh.Camera(
            *(self.camera[key] for key in ("width", "height", "fx", "fy", "cx", "cy"))
        )
        urdf = self.folder / "robot.urdf"
        return vh.Sensors(
            camera,
            self.camera["depth_units_per_m"],
            self.mount("base_T_camera"),
            self.mount("camera_T_imu"),
            articulation=vh.Articulation(urdf.read_text()) if urdf.exists() else None,
            link=self.yaml.get("camera_link", ""),
            link_T_camera=self.mount("link_T_camera"),
        )

    def play(self, robot):
        """Yields after each frame. The samples run ahead as in `voxhub replay`."""
        odometry, imu, joints = iter(self.odometry), iter(self.imu), iter(self.joints)
        odometry_ns = imu_ns = joints_ns = 0
        for (stamp, depth), (color_ns, color) in zip(self.depths, self.colors, strict=True):
            while odometry_ns < stamp + 200_000_000 and (sample := next(odometry, None)):
                robot.send_odometry(odometry_ns := sample[0], sample[1])
            while imu_ns < stamp + 200_000_000 and (sample := next(imu, None)):
                robot.send_imu(imu_ns := sample[0], sample[1][:3], sample[1][3:])
            while joints_ns < stamp + 200_000_000 and (sample := next(joints, None)):
                robot.send_joints(joints_ns := sample[0], sample[1])
            yield robot.send_frame(
                stamp, np.asarray(Image.open(depth)), color.read_bytes(), color_stamp_ns=color_ns
            )
