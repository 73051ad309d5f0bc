"""What the bridge needs of ROS 2, and the choice of a library that gives it."""

import importlib.util
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from .messages import Message, Warn

Publish = Callable[[Message], object]
LIBRARIES = ("rclpy", "cyclonedds")


class Offer(NamedTuple):
    """This is a publisher's quality of service."""

    is_reliable: bool
    is_latched: bool


class Node(Protocol):
    """Messages are those of `rosbags`. Any thread may publish, and one does all else."""

    def discover(self) -> dict[str, str]:
        """Returns the types of the topics that others have published so far."""

    def subscribe(self, name: str, kind: str, depth: int) -> None:
        """It may be called again, to suit publishers that have come since."""

    def keep_only(self, names: list[str]) -> None: ...

    def receive(self, timeout_s: float) -> Iterator[tuple[str, Message]]: ...

    def publisher(self, name: str, kind: str, latched: bool = False) -> Publish: ...

    def close(self) -> None: ...


def readers_for(offers: set[Offer]) -> set[Offer]:
    """Returns the readers that get all of these publishers. A reader matches every publisher that
    offers at least as much, so a latched one beside another gets some messages twice."""
    latched = {offer for offer in offers if offer.is_latched}
    readers = {Offer(all(offer.is_reliable for offer in latched), True)} if latched else set()
    if offers - latched or not offers:
        readers.add(Offer(all(offer.is_reliable for offer in offers - latched), False))
    return readers


def open_node(library: str | None, namespace: str, warn: Warn) -> Node:
    """By default it takes the robot's own ROS 2, unless that lacks tf and Cyclone DDS is there."""

    def has(module: str) -> bool:
        return importlib.util.find_spec(module) is not None

    if library is None:
        uses_ros = has("rclpy") and (has("tf2_msgs") or not has("cyclonedds"))
        library = "rclpy" if uses_ros else "cyclonedds"
    if library == "rclpy":
        from .rclpy_node import RclpyNode

        return RclpyNode(namespace, warn)
    from .cyclone_node import CycloneNode

    return CycloneNode()
