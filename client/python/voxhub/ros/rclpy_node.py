"""Joins ROS 2 through the robot's own rclpy, and so through any middleware."""

import importlib
from collections import deque
from collections.abc import Iterator
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from . import cdr
from .messages import Message, Warn
from .node import Offer, Publish, readers_for

_NAME = "voxhub_bridge"
_MAX_BATCH = 200


def _qos(offer: Offer, depth: int) -> Any:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE
        if offer.is_reliable
        else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL
        if offer.is_latched
        else DurabilityPolicy.VOLATILE,
    )


class RclpyNode:
    """Messages pass through rclpy as bytes, since it is slow to convert images."""

    def __init__(self, namespace: str, warn: Warn) -> None:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node(
            _NAME, namespace=namespace or "/", start_parameter_services=False, enable_rosout=False
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._warn = warn
        self._types: dict[str, str] = {}
        self._subscriptions: dict[tuple[str, Offer], Any] = {}
        self._received: deque[tuple[str, str, bytes]] = deque()
        self._missing: set[str] = set()

    def discover(self) -> dict[str, str]:
        for name, kinds in self._node.get_topic_names_and_types():
            if name not in self._types and self._offers(name):
                self._types[name] = kinds[0]
        return self._types

    def subscribe(self, name: str, kind: str, depth: int) -> None:
        if (kind_class := self._class_of(kind)) is None:
            return
        wanted = readers_for(self._offers(name))
        self._drop([key for key in self._subscriptions if key[0] == name and key[1] not in wanted])
        for offer in wanted:
            if (name, offer) not in self._subscriptions:
                self._subscriptions[name, offer] = self._node.create_subscription(
                    kind_class,
                    name,
                    lambda data: self._received.append((name, kind, data)),
                    _qos(offer, depth),
                    raw=True,
                )

    def keep_only(self, names: list[str]) -> None:
        self._drop([key for key in self._subscriptions if key[0] not in names])

    def receive(self, timeout_s: float) -> Iterator[tuple[str, Message]]:
        # Each spin takes one message.
        for count in range(_MAX_BATCH):
            self._executor.spin_once(timeout_sec=0 if count else timeout_s)
            if len(self._received) == count:
                break
        while self._received:
            name, kind, data = self._received.popleft()
            yield name, cdr.deserialize(data, kind)

    def publisher(self, name: str, kind: str, latched: bool = False) -> Publish:
        if (kind_class := self._class_of(kind)) is None:
            return lambda message: None
        qos = _qos(Offer(True, latched), 1 if latched else 100)
        publisher = self._node.create_publisher(kind_class, name, qos)
        return lambda message: publisher.publish(cdr.serialize(message))

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.shutdown()

    def _offers(self, name: str) -> set[Offer]:
        return {
            Offer(
                info.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT,
                info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            for info in self._node.get_publishers_info_by_topic(name)
            if (info.node_name, info.node_namespace) != (_NAME, self._node.get_namespace())
        }

    def _class_of(self, kind: str) -> Any:
        package, _, name = kind.split("/")
        try:
            return getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            if package not in self._missing:
                self._missing.add(package)
                self._warn(f"this ROS 2 has no {package}, so the bridge goes without those topics")
            return None

    def _drop(self, keys: list[tuple[str, Offer]]) -> None:
        for key in keys:
            self._node.destroy_subscription(self._subscriptions.pop(key))
