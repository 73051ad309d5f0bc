"""A ROS 2 robot on loopback that is a real node, with rclpy and Fast DDS."""

import importlib
from collections import defaultdict

from ros_messages import ROS2


def class_of(kind):
    package, *_, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


class RclpyPeer:
    def __init__(self):
        import rclpy

        self.rclpy = rclpy
        rclpy.init()
        self.node = rclpy.create_node("robot")
        self.executor = rclpy.executors.SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.publishers = {}
        self.heard = defaultdict(list)

    def qos(self, latched, reliable=True):
        qos = self.rclpy.qos
        return qos.QoSProfile(
            depth=200,
            reliability=qos.ReliabilityPolicy["RELIABLE" if reliable else "BEST_EFFORT"],
            durability=qos.DurabilityPolicy["TRANSIENT_LOCAL" if latched else "VOLATILE"],
        )

    def listen(self, name, kind, latched=False):
        """Returns a list that `spin` fills."""
        self.node.create_subscription(
            class_of(kind), name, self.heard[name].append, self.qos(latched)
        )
        return self.heard[name]

    def spin(self):
        count = None
        while count != (count := sum(map(len, self.heard.values()))):
            self.executor.spin_once(timeout_sec=0)
        return True

    def publish(self, name, message):
        """The message is one of `rosbags`. As drivers do, it sends images with best effort."""
        from rclpy.serialization import deserialize_message

        kind = message.__msgtype__
        if name not in self.publishers:
            qos = self.qos(name.endswith("_static"), "image" not in name)
            self.publishers[name] = self.node.create_publisher(class_of(kind), name, qos)
        data = bytes(ROS2.serialize_cdr(message, kind))
        self.publishers[name].publish(deserialize_message(data, class_of(kind)))
