"""A recording as the messages that its robot would publish."""

import io
import struct
from pathlib import Path

import numpy as np
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


class Messages:
    def __init__(self, store):
        self.store = store

    def make(self, kind, /, **fields):
        package, name = kind.split("/")
        return self.store.types[f"{package}/msg/{name}"](**fields)

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", sec=stamp // 10**9, nanosec=stamp % 10**9)
        return self.make(
            "std_msgs/Header",
            stamp=time,
            frame_id=frame,
            **({"seq": 0} if self.store is ROS1 else {}),
        )

    def vector(self, numbers, kind="Vector3"):
        return self.make(f"geometry_msgs/{kind}", **dict(zip("xyzw", numbers, strict=False)))

    def quaternion(self, pose):
        return self.vector(Rotation.from_matrix(pose[:3, :3]).as_quat(), "Quaternion")

    def tf(self, stamp, *edges):
        transforms = [
            self.make(
                "geometry_msgs/TransformStamped",
                header=self.header(stamp, parent),
                child_frame_id=child,
                transform=self.make(
                    "geometry_msgs/Transform",
                    translation=self.vector(pose[:3, 3]),
                    rotation=self.quaternion(pose),
                ),
            )
            for parent, child, pose in edges
        ]
        return self.make("tf2_msgs/TFMessage", transforms=transforms)

    def raw(self, header, pixels, encoding):
        """With padded rows."""
        rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1).view(np.uint8)
        rows = np.pad(rows, [(0, 0), (0, 6)], constant_values=77)
        height, width = pixels.shape[:2]
        fields = {
            "encoding": encoding,
            "is_bigendian": int(pixels.dtype.byteorder == ">"),
            "step": rows.shape[1],
        }
        return self.make(
            "sensor_msgs/Image",
            header=header,
            height=height,
            width=width,
            data=rows.ravel(),
            **fields,
        )

    def compressed(self, header, kind, data):
        return self.make(
            "sensor_msgs/CompressedImage",
            header=header,
            format=kind,
            data=np.frombuffer(data, np.uint8),
        )

    def depth(self, header, path, encoding):
        """The file has 5000 units a metre, and so has integer depth."""
        units = np.asarray(Image.open(path))
        if encoding == "32FC1":
            return self.raw(
                header, np.where(units > 0, units / 5000, np.nan).astype(np.float32), encoding
            )
        if encoding == "32FC1; compressedDepth":
            inverse, file = (
                np.where(units > 0, 20_000 * 5000 / np.maximum(units, 1) - 1000, 0),
                io.BytesIO(),
            )
            Image.fromarray(inverse.round().astype(np.uint16)).save(file, "PNG")
            return self.compressed(
                header, encoding, struct.pack("<iff", 0, 20_000, -1000) + file.getvalue()
            )
        if "compressedDepth" in encoding:
            return self.compressed(header, encoding, bytes(12) + path.read_bytes())
        return self.raw(header, units.astype(">u2" if encoding == "mono16" else "<u2"), encoding)

    def color(self, header, path, encoding):
        if "jpeg" in encoding:
            return self.compressed(header, encoding, path.read_bytes())
        pixels = np.asarray(Image.open(path).convert("RGBA"))
        return self.raw(header, pixels[:, :, ["rgba".index(c) for c in encoding[:-1]]], encoding)

    def info(self, header, camera):
        k = np.array([camera["fx"], 0, camera["cx"], 0, camera["fy"], camera["cy"], 0, 0, 1.0])
        arrays = {
            "d": np.array(camera.get("distortion", []), float),
            "k": k,
            "r": np.eye(3).ravel(),
            "p": np.zeros(12),
        }
        roi = self.make(
            "sensor_msgs/RegionOfInterest",
            x_offset=0,
            y_offset=0,
            height=0,
            width=0,
            do_rectify=False,
        )
        return self.make(
            "sensor_msgs/CameraInfo",
            header=header,
            height=camera["height"],
            width=camera["width"],
            distortion_model="plumb_bob",
            binning_x=0,
            binning_y=0,
            roi=roi,
            **{
                name.upper() if self.store is ROS1 else name: value
                for name, value in arrays.items()
            },
        )

    def odometry(self, stamp, pose):
        placed = self.make(
            "geometry_msgs/Pose",
            position=self.vector(pose[:3, 3], "Point"),
            orientation=self.quaternion(pose),
        )
        still = self.make(
            "geometry_msgs/Twist", linear=self.vector([0.0] * 3), angular=self.vector([0.0] * 3)
        )
        return self.make(
            "nav_msgs/Odometry",
            header=self.header(stamp, "odom"),
            child_frame_id="base_link",
            pose=self.make(
                "geometry_msgs/PoseWithCovariance", pose=placed, covariance=np.zeros(36)
            ),
            twist=self.make(
                "geometry_msgs/TwistWithCovariance", twist=still, covariance=np.zeros(36)
            ),
        )

    def imu(self, stamp, numbers):
        parts = {
            "orientation": self.quaternion(np.eye(4)),
            "angular_velocity": self.vector(numbers[:3]),
            "linear_acceleration": self.vector(numbers[3:]),
        }
        return self.make(
            "sensor_msgs/Imu",
            header=self.header(stamp, "imu"),
            **parts,
            **{f"{name}_covariance": np.zeros(9) for name in parts},
        )

    def laser_scan(self, stamp, ranges, laser):
        """The stamp is that of the middle beam, and the message's that of the first."""
        steps = len(ranges) - 1
        return self.make(
            "sensor_msgs/LaserScan",
            header=self.header(stamp - round(5e8 * laser["sweep_s"]), "laser"),
            angle_min=laser["min_angle_rad"],
            angle_max=laser["max_angle_rad"],
            angle_increment=(laser["max_angle_rad"] - laser["min_angle_rad"]) / steps,
            time_increment=laser["sweep_s"] / steps,
            scan_time=0.1,
            range_min=0.0,
            range_max=laser["max_range_m"],
            ranges=np.where(ranges > 0, ranges, np.float32("inf")),
            intensities=np.zeros(0, "f4"),
        )

    def cloud(self, stamp, table, time_field="t"):
        """The times are as Ouster, Velodyne, Hesai and Livox give them."""
        times_s = table[:, 3].astype(float)
        kind, code, times = {
            "t": ("<u4", 6, 1e9 * times_s),
            "time": ("<f4", 7, times_s),
            "timestamp": ("<f8", 8, stamp / 1e9 + times_s),
            "offset_time": ("<u4", 6, 1e9 * times_s),
        }[time_field]
        rows = np.zeros(len(table), [("xyz", "<f4", 3), ("ring", "<u2"), ("time", kind)])
        rows["xyz"], rows["time"] = table[:, :3], times
        fields = [("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("ring", 12, 4), (time_field, 14, code)]
        return self.make(
            "sensor_msgs/PointCloud2",
            header=self.header(stamp, "lidar"),
            height=1,
            width=len(rows),
            fields=[
                self.make("sensor_msgs/PointField", name=n, offset=o, datatype=d, count=1)
                for n, o, d in fields
            ],
            is_bigendian=False,
            point_step=rows.itemsize,
            row_step=rows.nbytes,
            data=rows.view(np.uint8),
            is_dense=False,
        )

    def of_scanners(self, recording, time_field="t"):
        keys = [key for key in ("lidar", "laser") if key in recording.yaml]
        edges = [("base_link", key, recording.mount(f"base_T_{key}")) for key in keys]
        if edges:
            start = recording.odometry[0][0]
            yield start, "/scanners/tf_static", lambda: self.tf(start, *edges)
        for stamp, ranges in recording.ranges:
            laser = recording.yaml["laser"]
            yield stamp, "/scan", lambda s=stamp, r=ranges, a=laser: self.laser_scan(s, r, a)
        for stamp, table in recording.clouds():
            yield stamp, "/points", lambda s=stamp, t=table: self.cloud(s, t, time_field)

    def of_camera(
        self, recording, name="camera", depth="32FC1", color="bgr8; jpeg compressed bgr8"
    ):
        """Each is a time, a topic, and what makes the message, so that images are read late."""
        frames = [
            f"{name}_optical",
            f"{name}_color" if "color_camera" in recording.yaml else f"{name}_optical",
        ]
        start = recording.depths[0][0]
        link = np.eye(4)
        link[:3, 3] = 0.1, 0.2, 0.3
        edges = [
            (frames[0], child, recording.mount(key))
            for child, key in (("imu", "camera_T_imu"), (frames[1], "camera_T_color"))
            if key in recording.yaml
        ]
        if "base_T_camera" in recording.yaml:
            edges += [
                ("/base_link", name, link),
                (name, frames[0], np.linalg.inv(link) @ recording.mount("base_T_camera")),
            ]
        yield start, "/tf_static", lambda: self.tf(start, *edges)
        streams = (
            ("depth", recording.depths, self.depth, depth, recording.camera),
            (
                "color",
                recording.colors,
                self.color,
                color,
                recording.yaml.get("color_camera", recording.camera),
            ),
        )
        for (kind, files, encode, encoding, camera), frame in zip(streams, frames, strict=True):
            for stamp, path in files:
                header = self.header(stamp, frame)
                yield (
                    stamp,
                    f"/{name}/{kind}/camera_info",
                    lambda h=header, c=camera: self.info(h, c),
                )
                yield (
                    stamp,
                    f"/{name}/{kind}/image",
                    lambda h=header, p=path, e=encoding, f=encode: f(h, p, e),
                )

    def of_robot(self, recording, odometry="/odom", time_field="t", **encodings):
        if recording.camera:
            yield from self.of_camera(recording, **encodings)
        yield from self.of_scanners(recording, time_field)
        for stamp, pose in recording.odometry:
            if odometry == "/tf":
                yield stamp, "/tf", lambda s=stamp, p=pose: self.tf(s, ("odom", "base_link", p))
            else:
                yield stamp, odometry, lambda s=stamp, p=pose: self.odometry(s, p)
        for stamp, numbers in recording.imu:
            yield stamp, "/imu", lambda s=stamp, n=numbers: self.imu(s, n)


def messages_for(name):
    return Messages(ROS1 if name.endswith(".bag") else ROS2)


def write_bag(path: Path, events):
    """By its extension. Returns what a user would name: the file, but for db3 its folder."""
    if path.suffix == ".bag":
        writer, store, serialize = rosbag1.Writer(path), ROS1, ROS1.serialize_ros1
    else:
        plugin = (
            rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
        )
        writer, store, serialize = (
            rosbag2.Writer(path.with_suffix(""), version=8, storage_plugin=plugin),
            ROS2,
            ROS2.serialize_cdr,
        )
    connections = {}
    with writer:
        for stamp, topic, make in sorted(events, key=lambda event: event[0]):
            message = make()
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store
                )
            writer.write(connections[topic], stamp, serialize(message, message.__msgtype__))
    return {".bag": path, ".db3": path.with_suffix(""), ".mcap": path.with_suffix("") / path.name}[
        path.suffix
    ]
