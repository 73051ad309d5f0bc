"""Makes ROS 2's messages and their bytes with `rosbags`, whatever carries them."""

from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from .messages import GRID_UPDATE, Message

STORE = get_typestore(Stores.LATEST)
STORE.register(
    get_types_from_msg(
        "std_msgs/Header header\nint32 x\nint32 y\nuint32 width\nuint32 height\nint8[] data",
        GRID_UPDATE,
    )
)


def make(kind: str, /, **fields: Any) -> Message:
    return STORE.types[kind](**fields)


def serialize(message: Message) -> bytes:
    return bytes(STORE.serialize_cdr(message, message.__msgtype__))


def deserialize(data: bytes, kind: str) -> Message:
    return STORE.deserialize_cdr(data, kind)
