"""A live robot's folder on disk, which docs/client.md describes. It follows client/spool.cc."""

import contextlib
import itertools
import shutil
import threading
from collections.abc import Iterable
from pathlib import Path

from google.protobuf.message import DecodeError

from ._wire import Message, message
from .errors import Error

_INTERVAL_NS = 190_000_000
_MAX_THINNINGS = 2


def read(file: Path, kind: str) -> Message:
    """Returns an empty message if the file is gone or damaged."""
    try:
        return type(message(kind)).FromString(file.read_bytes())
    except (OSError, DecodeError):
        return message(kind)


def _write_whole(file: Path, content: Message) -> None:
    partial = file.with_name(file.name + ".partial")
    try:
        partial.write_bytes(content.SerializeToString())
        partial.replace(file)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def _copy(original: Message) -> Message:
    copy = type(original)()
    copy.CopyFrom(original)
    return copy


class Spool:
    """Each outage leaves one segment in it. Any thread may call it."""

    def __init__(self, folder: Path, max_bytes: int, opening: Message) -> None:
        """If the folder was last used for the same map and sensors, `opening` gets that stream."""
        self._folder, self._max_bytes = folder, max_bytes
        self._lock = threading.Lock()
        self._segment: Path | None = None
        self._samples = message("RobotMessage")  # They wait for the next frame.
        self._last_stamp_ns = self._thinnings = 0
        try:
            with contextlib.ExitStack() as stack:
                folder.mkdir(parents=True, exist_ok=True)
                import fcntl  # Windows lacks it, and may still use the package without a spool.

                fcntl.flock(
                    stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB
                )
                files = sorted([*folder.glob("*/*.before"), *folder.glob("*/*.frame")])
                self._files = {file: file.stat().st_size for file in files}  # They stay in order.
                self.bytes = sum(self._files.values())
                last = read(folder / "open", "OpenStream")
                self.restored = read(folder / "state", "SpoolState")
                if last.map != opening.map:
                    self.restored.ClearField("map_T_odom")
                elif last.sensors == opening.sensors and self.restored.max_frame_number:
                    opening.stream_id = last.stream_id
                self._opening = _copy(opening)
                _write_whole(folder / "open", opening)
                self.close = stack.pop_all().close
        except BlockingIOError:
            raise Error(
                f"another robot uses the spool folder {folder}", "FAILED_PRECONDITION"
            ) from None
        except OSError as error:
            raise Error(f"cannot write {folder}: {error.strerror}", "FAILED_PRECONDITION") from None

    def save(self, state: Message) -> None:
        with self._lock:
            _write_whole(self._folder / "state", state)

    def append(self, messages: Iterable[Message]) -> None:
        """Adds all samples and some of the frames to the open segment, or to a new one."""
        with self._lock:
            for each in messages:
                if each.HasField("frame"):
                    self._append_frame(each)
                else:
                    self._samples.MergeFrom(each)

    def close_segment(self) -> None:
        with self._lock:
            if self._segment:
                self._segment, self._samples = None, message("RobotMessage")

    def oldest_segment(self) -> list[Path]:
        """Returns the files of the oldest that is closed. They are in order, and may vanish."""
        with self._lock:
            for folder, files in itertools.groupby(self._files, lambda file: file.parent):
                return [] if folder == self._segment else list(files)
            return []

    def remove(self, segment: list[Path]) -> None:
        with self._lock:
            for file in segment:
                self._erase(file)
            shutil.rmtree(segment[0].parent, ignore_errors=True)
            if not self._files:
                self._thinnings = 0

    def _append_frame(self, given: Message) -> None:
        frame, name = given.frame, f"{given.frame.number:020}"
        elapsed_ns = abs(frame.stamp_ns - self._last_stamp_ns)
        if self._segment and elapsed_ns < _INTERVAL_NS << self._thinnings:
            return
        samples, self._samples = self._samples, message("RobotMessage")
        if not self._segment:
            opening = _copy(self._opening)
            opening.backlog_of = opening.stream_id
            opening.stream_id += f"-{frame.number}"
            opening.pacing = opening.REPLAY
            (self._folder / name).mkdir(exist_ok=True)
            _write_whole(self._folder / name / "open", opening)
            self._segment = self._folder / name
        self._last_stamp_ns = frame.stamp_ns
        if samples.HasField("samples"):
            self._add(self._segment / f"{name}.before", samples)
        kept = _copy(given)
        kept.frame.ClearField("has_detail")
        kept.frame.ClearField("view")
        self._add(self._segment / f"{name}.frame", kept)
        self._make_room()

    def _add(self, file: Path, content: Message) -> None:
        _write_whole(file, content)
        self.bytes += content.ByteSize() - self._files.get(file, 0)
        self._files[file] = content.ByteSize()

    def _erase(self, file: Path) -> None:
        with contextlib.suppress(OSError):
            file.unlink()
        self.bytes -= self._files.pop(file, 0)

    def _make_room(self) -> None:
        """At first every second frame goes. When they would get too sparse, the oldest do."""
        if self.bytes > self._max_bytes and self._thinnings < _MAX_THINNINGS:
            self._thinnings += 1
            frames = [file for file in self._files if file.suffix == ".frame"]
            for _, files in itertools.groupby(frames, lambda file: file.parent):
                for file in list(files)[1::2]:
                    self._erase(file)
        while self.bytes > self._max_bytes:
            self._erase(oldest := next(iter(self._files)))
            if oldest.parent not in (self._segment, next(iter(self._files), self._folder).parent):
                shutil.rmtree(oldest.parent, ignore_errors=True)
