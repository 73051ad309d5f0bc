"""Makes files that `rosbags` reads of bags that are compressed, or were never finished."""

import bz2
import contextlib
import io
import re
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from ..errors import InvalidArgumentError
from .messages import Warn

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_ROS1_MAGIC = b"#ROSBAG V2.0\n"
# No recorder writes a larger record, so such a length is damage.
MAX_RECORD_BYTES = 1 << 30


def readable_paths(path: Path, scratch: Path, warn: Warn) -> list[Path]:
    """Copies go to `scratch`. The bag itself is never changed."""
    if not path.is_dir():
        return [_readable(path, scratch, warn)]
    metadata = path / "metadata.yaml"
    if metadata.exists() and metadata.stat().st_size > 0:
        return [path]
    files = [f for f in path.iterdir() if re.search(r"\.(db3|mcap)(\.zstd?)?$", f.name)]
    # A recorder that is killed while it compresses a file leaves both.
    files = [f for f in files if f.with_suffix("") not in files]
    if not files:
        raise InvalidArgumentError("it has no metadata.yaml, and no .db3 or .mcap file")
    return [_readable(file, scratch, warn) for file in sorted(files)]


def _readable(file: Path, scratch: Path, warn: Warn) -> Path:
    if file.suffix in (".zstd", ".zst"):
        with file.open("rb") as packed, (scratch / file.stem).open("wb") as plain:
            zstandard.ZstdDecompressor().copy_stream(packed, plain)
        file = scratch / file.stem
    log = file.with_name(f"{file.name}-wal")
    if file.suffix == ".db3" and log.exists():
        copy = Path(shutil.copyfile(file, scratch / file.name))
        shutil.copyfile(log, scratch / log.name)
        with contextlib.closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        return copy
    with file.open("rb") as stream:
        start = stream.read(4096)
        stream.seek(max(file.stat().st_size - len(_MCAP_MAGIC), 0))
        if start.startswith(_MCAP_MAGIC) and stream.read() != _MCAP_MAGIC:
            stream.seek(len(_MCAP_MAGIC))
            copy = _rewrite_mcap(stream, scratch / f"{file.stem}-whole")
        elif start.startswith(_ROS1_MAGIC) and not _is_indexed(start, file):
            stream.seek(len(_ROS1_MAGIC))
            copy = _rewrite_ros1(stream, scratch / "whole.bag")
        else:
            return file
    warn(f"{file.name} was never finished; it is read up to its last whole message")
    return copy


def _is_indexed(start: bytes, file: Path) -> bool:
    index = int.from_bytes(start.partition(b"index_pos=")[2][:8], "little")
    return file.suffix == ".bag" and 0 < index <= file.stat().st_size


def _sized(stream: BinaryIO, length_bytes: int = 4) -> bytes:
    """Reads a length and so many bytes. Raises EOFError if they are not all there."""
    prefix = stream.read(length_bytes)
    length = int.from_bytes(prefix, "little")
    data = stream.read(length) if length <= MAX_RECORD_BYTES else b""
    if len(prefix) < length_bytes or len(data) < length:
        raise EOFError
    return data


def unpacked(data: bytes, compression: bytes) -> bytes:
    if compression == b"zstd":
        return zstandard.ZstdDecompressor().stream_reader(data).read(MAX_RECORD_BYTES)
    if compression == b"bz2":
        return bz2.BZ2Decompressor().decompress(data, MAX_RECORD_BYTES)
    if compression == b"lz4":
        from lz4.frame import LZ4FrameDecompressor  # rosbags depends on it.

        return bytes(LZ4FrameDecompressor().decompress(data, MAX_RECORD_BYTES))
    return data


def _mcap_records(stream: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[bytes, BinaryIO]]:
    with contextlib.suppress(EOFError):
        while (kind := stream.read(1)).strip(b"\0"):
            record = io.BytesIO(_sized(stream, 8))
            if kind != b"\x06" or in_chunk:
                yield kind, record
                continue
            record.seek(28)  # A chunk begins with its times, size and checksum.
            compression = _sized(record)
            yield from _mcap_records(io.BytesIO(unpacked(_sized(record, 8), compression)), True)


def _rewrite_mcap(stream: BinaryIO, folder: Path) -> Path:
    store = get_typestore(Stores.LATEST)
    types, connections = {}, {}
    with rosbag2.Writer(folder, version=8) as writer:
        for kind, record in _mcap_records(stream):
            key = record.read(2)
            if kind == b"\x03":  # This is a schema.
                types[key] = _sized(record).decode()
            elif kind == b"\x04" and key not in connections:  # This is a channel.
                name = types.get(record.read(2))
                if name in store.types:
                    topic = _sized(record).decode()
                    same = [c for c in writer.connections if (c.topic, c.msgtype) == (topic, name)]
                    connections[key] = (
                        same[0] if same else writer.add_connection(topic, name, typestore=store)
                    )
            elif kind == b"\x05" and key in connections:  # This is a message.
                _, arrival_ns, _ = struct.unpack("<IQQ", record.read(20))
                writer.write(connections[key], arrival_ns, record.read())
    return folder


def _fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(
    stream: BinaryIO, in_chunk: bool = False
) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    with contextlib.suppress(EOFError):
        while header := _fields(_sized(stream)):
            if header.get(b"op") != b"\x05" or in_chunk:
                yield header, _sized(stream)
            elif header[b"compression"] == b"none":
                stream.read(4)  # The last chunk's length is still 0, and its records just follow.
            else:
                chunk = unpacked(_sized(stream), header[b"compression"])
                yield from _ros1_records(io.BytesIO(chunk), True)


def _rewrite_ros1(stream: BinaryIO, file: Path) -> Path:
    connections = {}
    with rosbag1.Writer(file) as writer:
        for header, data in _ros1_records(stream):
            key = header.get(b"conn")
            if header.get(b"op") == b"\x07" and key not in connections:
                fields = _fields(data)
                connections[key] = writer.add_connection(
                    header[b"topic"].decode(),
                    fields[b"type"].decode().replace("/", "/msg/"),
                    msgdef=fields[b"message_definition"].decode(),
                    md5sum=fields[b"md5sum"].decode(),
                    callerid=repr(key),
                )
            elif header.get(b"op") == b"\x02" and key in connections:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                writer.write(connections[key], seconds * 1_000_000_000 + nanoseconds, data)
    return file
