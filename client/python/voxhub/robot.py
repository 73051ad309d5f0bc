import contextlib
import itertools
import math
import secrets
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from . import _replies, _requests
from ._answerer import Answerer, Callbacks
from ._frame_encoding import Images, encode, encode_scan
from ._outbox import ClosedError, Outbox
from ._pending_hint import PendingHint
from ._quality_ladder import QualityLadder
from ._recent_frames import RecentFrames
from ._reckoner import DeadReckoner
from ._spool import Spool
from ._spooler import Spooler
from ._uplink import Uplink
from ._wire import Link, Message, message
from .answers import DropCause, DroppedFrame, FramePose, LinkStatus, TrackingState
from .articulation import Calibration
from .errors import Error, InvalidArgumentError, UnavailableError
from .poses import Floats
from .sensors import Color, Depth, PositionFix, Scan, Sensors, Shot, ViewOptions

# A server that has said nothing for so long after a frame counts as away, though the link may hold.
_MAX_SILENCE_S = 1
DEFAULT_PATIENCE_S = 60


class Robot:
    """One robot's stream, from `Connection.robot`. It outlasts broken links and restarts of the
    server, and its trajectory gets no frame twice. Any thread may send.

    In a `with` block it finishes at the end, or is broken off if the block raises.
    """

    def __init__(
        self,
        link: Link,
        opening: Message,
        sensors: Sensors,
        callbacks: Callbacks,
        replay: bool,
        patience_s: float,
        buffer_bytes: int,
        lossless: bool = False,
        spool_folder: Path | None = None,
        spool_bytes: int = 0,
        may_start_offline: bool = False,
    ) -> None:
        self._opening = opening
        self._sensors = sensors
        self._live = not replay
        # A calibration needs all pixels of its tags.
        self._lossless = lossless or opening.calibrate or not self._live
        self._patience_s = patience_s
        self._reckoner = DeadReckoner(
            None if sensors.base_T_camera is None else np.array(sensors.base_T_camera, float)
        )
        self._answerer = Answerer(callbacks, self._reckoner)
        self._ladder = QualityLadder(sensors)
        self._recent = RecentFrames(sensors)
        self._hint = PendingHint()
        self._has_sent_frame = False
        self._away = True
        self._unheard_since = math.inf  # When the first frame since the last reply was sent.
        self._failure: BaseException | None = None
        self._durable_frame = self._trajectory_id = 0

        opening.stream_id = secrets.token_hex(16)
        opening.answered_frame = (1 << 63) - 1
        spool = None
        if spool_folder:
            if not self._live:
                raise InvalidArgumentError("only a live robot has a spool folder")
            spool = Spool(spool_folder, spool_bytes, opening)
        self._outbox = Outbox(
            not self._live, buffer_bytes, spool.restored.max_frame_number if spool else 0
        )
        self._spooler = spool and Spooler(
            link, spool, not opening.localize, self._outbox, self._reckoner, self._answerer.warn
        )
        self._uplink = Uplink(link, self._source, self._patience_s)
        try:
            lost = self._start(link, self._live and may_start_offline)
        except BaseException:
            if self._spooler:
                self._spooler.close()
            raise
        if self._live and self._patience_s == DEFAULT_PATIENCE_S:
            self._uplink.set_patience(math.inf)
        self._reader = threading.Thread(
            target=self._run, args=[lost], name="voxhub robot", daemon=True
        )
        self._reader.start()

    @property
    def trajectory_id(self) -> int:
        """For `Connection.read_trajectory`. It is 0 until the server has been reached."""
        return self._trajectory_id

    @property
    def map_T_odom(self) -> Floats | None:
        """This is the last that a live robot with odometry has known, from a pose that was not
        lost. It outlasts outages and resets of the odometry, and with a spool folder restarts."""
        fix = self._reckoner.fix()
        return fix.map_T_odom if fix else None

    @property
    def link_status(self) -> LinkStatus:
        return LinkStatus(
            not self._away and self._reader.is_alive(),
            self._outbox.bits_per_s,
            self._outbox.sent_bytes,
            self._spooler.spool.bytes if self._spooler else 0,
        )

    @property
    def durable_frame(self) -> int:
        """The server has the poses and keyframes of all frames up to this number on disk."""
        return self._durable_frame

    @property
    def latest_pose(self) -> FramePose | None:
        return self._answerer.latest

    @property
    def latest_calibration(self) -> Calibration | None:
        """After `finish` it is that of the whole stream."""
        return self._answerer.latest_calibration

    def send_frame(
        self,
        stamp_ns: int,
        depth: Depth | None,
        color: Color | None = None,
        *,
        others: Sequence[Shot] = (),
        map_T_camera: ArrayLike | None = None,
        view: ViewOptions | None = None,
        mask: ArrayLike | None = None,
        wants_movers: bool = False,
        color_stamp_ns: int | None = None,
        fix: PositionFix | None = None,
        scans: Sequence[Scan] = (),
    ) -> int:
        """Returns the frame's number, without waiting for its pose. The arrays may then be reused.

        With `map_T_camera` the frame is fused at that pose, and not tracked. With `view` its pose
        brings the map as seen from there, and with `wants_movers` what was found to move. Where
        `mask` is not 0, the depth is neither tracked nor mapped. `color_stamp_ns` is when the
        colour was taken, if not with the depth. A `fix` ties the map to the site's frame. Each
        scanner may have one of the `scans`, within 0.15 s of the frame.
        InvalidArgumentError refuses this frame alone; any other error is what ended the stream.
        """
        has_images = depth is not None or color is not None
        if not has_images and not scans:
            raise InvalidArgumentError("a frame needs depth or colour, or a scan")
        cameras = [
            Images(0, stamp_ns, depth, color, mask, color_stamp_ns),
            *map(self._shot, others),
        ]
        rest = message(
            "Frame",
            map_T_camera=_requests.pose(map_T_camera, "map_T_camera"),
            view=_requests.plain(view),
            wants_movers=wants_movers,
            fix=_requests.fix(fix),
            scans=[encode_scan(scan) for scan in scans],
        )
        budget_bytes = self._outbox.budget_of_next_frame()
        sent = (
            message("RobotMessage", frame=encode(cameras, self._sensors))
            if self._lossless or not has_images
            else self._ladder.encode(cameras, budget_bytes - rest.ByteSize())
        )
        sent.frame.MergeFrom(rest)
        now = time.monotonic()
        self._unheard_since = min(self._unheard_since, now)
        stalled = self._away or now - self._unheard_since > _MAX_SILENCE_S
        if stalled or self._opening.localize:
            sent.frame.has_detail = False

        if not self._has_sent_frame:
            self._has_sent_frame = True
            self._hint_at_restored_fix()

        def on_numbered(number: int) -> None:
            self._hint.attach_to(sent.frame)
            self._answerer.expect(number, int(stamp_ns))
            if sent.frame.has_detail:
                self._recent.keep(number, cameras)

        with self._while_open():
            number, skipped = self._outbox.push_frame(sent, stalled, on_numbered)
        if self._live and (stalled or self._outbox.has_backlog):
            self._answerer.reckon()
        self._skip(skipped, "the link is behind, and newer frames were waiting")
        if self._spooler:
            self._skip(
                self._spooler.on_frame(number, int(stamp_ns), stalled),
                "the server is away, and the spool keeps some frames for it",
            )
        return number

    def send_scan(self, scan: Scan) -> int:
        """Sends a frame that has this scan alone. Stamps must rise from frame to frame, so a scan
        that is older than the last image goes with the next, by `send_frame`."""
        return self.send_frame(scan.stamp_ns, None, scans=[scan])

    def send_odometry(
        self,
        stamp_ns: int,
        odom_T_base: ArrayLike,
        *,
        motion_covariance: ArrayLike | None = None,
        reset: bool = False,
    ) -> None:
        """At any rate. If you can, send what reaches past a frame's stamp before that frame.

        `motion_covariance` is 6x6, of the motion since the sample before, in the base's frame. With
        `reset`, this is the first sample in a new frame of the odometry.
        """
        sample = {
            "stamp_ns": _requests.stamp(stamp_ns),
            "odom_T_base": _requests.pose(odom_T_base, "odom_T_base"),
            "motion_covariance": None
            if motion_covariance is None
            else np.ravel(motion_covariance).tolist(),
            "reset": reset,
        }
        if self._live:
            self._reckoner.add(int(stamp_ns), np.asarray(odom_T_base, float), reset)
        with self._while_open():
            self._outbox.push_samples(message("Samples", odometry=[sample]), int(stamp_ns))

    def send_imu(
        self, stamp_ns: int, angular_velocity: ArrayLike, linear_acceleration: ArrayLike
    ) -> None:
        """In the IMU's frame, on the camera's clock. At rest the acceleration is 9.8 upwards."""
        sample = {
            "stamp_ns": _requests.stamp(stamp_ns),
            "angular_velocity": _requests.vector(angular_velocity),
            "linear_acceleration": _requests.vector(linear_acceleration),
        }
        with self._while_open():
            self._outbox.push_samples(message("Samples", imu=[sample]), int(stamp_ns))

    def send_joints(self, stamp_ns: int, positions: Mapping[str, float]) -> None:
        """Of any of the joints, by name. If you can, send one past a frame's stamp before it."""
        sample = {
            "stamp_ns": _requests.stamp(stamp_ns),
            "names": list(positions),
            "positions": [float(position) for position in positions.values()],
        }
        with self._while_open():
            self._outbox.push_samples(message("Samples", joints=[sample]), int(stamp_ns))

    def send_pose_hint(self, map_T_camera: ArrayLike, component: int = 0) -> None:
        """Says that the next frame is within about 0.5 m and 20 degrees of this pose. A robot that
        localizes gives up its place for it, and one that maps looks for loops there."""
        pose = _requests.pose(map_T_camera, "map_T_camera")
        self._hint.set(message("PoseHint", map_T_camera=pose, component=component))

    def finish(self) -> None:
        """Returns when every frame is answered and the map is stored."""
        self._uplink.set_patience(self._patience_s)
        self._outbox.close()
        self._reader.join()
        if self._spooler:
            self._failure = self._failure or self._spooler.sender.finish(self._patience_s)
            self._spooler.close()
        if self._failure:
            raise self._failure

    def break_off(self) -> None:
        """Ends the stream at once. The server keeps what it has received."""
        self._uplink.cancel()
        self._reader.join()
        if self._spooler:
            self._spooler.close()

    def __enter__(self) -> "Robot":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None:
                self.finish()
        finally:
            self.break_off()

    def _shot(self, shot: Shot) -> Images:
        others = self._sensors.others
        if not 1 <= shot.camera <= len(others):
            raise InvalidArgumentError(
                f"there is no camera {shot.camera}; the sensors have {len(others)} others, "
                "which count from 1"
            )
        return Images(
            shot.camera, shot.stamp_ns, shot.depth, shot.color, shot.mask, shot.color_stamp_ns
        )

    def _hint_at_restored_fix(self) -> None:
        """A robot may have been moved while it was off, so where it was is only a hint."""
        fix, mount = self._reckoner.fix(), self._sensors.base_T_camera
        if self._opening.localize and fix and mount is not None and self._hint.hint is None:
            self.send_pose_hint(fix.map_T_odom @ fix.odom_T_base @ mount, fix.component)

    def _skip(self, numbers: list[int], reason: str) -> None:
        for number in numbers:
            self._answerer.drop(DroppedFrame(number, reason))

    @contextlib.contextmanager
    def _while_open(self) -> Iterator[None]:
        try:
            yield
        except ClosedError:
            raise self._failure or Error("the stream is finished", "FAILED_PRECONDITION") from None

    def _source(self, opened: Message) -> Iterator[Message]:
        call = self._outbox.rewind(opened.last_frame)
        return itertools.chain.from_iterable(iter(lambda: self._outbox.pop(call), []))

    def _start(self, link: Link, may_be_offline: bool) -> UnavailableError | None:
        """Opens the first call, or returns why the robot starts without one."""
        if not may_be_offline:
            self._begin(self._uplink.open(self._opening))
            return None
        lost = UnavailableError(f"cannot reach a server at {link.address}")
        try:
            if link.await_server(0.2):
                self._begin(self._uplink.try_open(self._opening))
                return None
        except UnavailableError as error:
            lost = error
        self._outbox.interrupt()
        return lost

    def _begin(self, opened: Message) -> None:
        self._trajectory_id = opened.trajectory_id
        if self._opening.options and not opened.knows_options:
            self._answerer.warn("the server is too old to take a robot's options, and ignores them")
        if self._sensors.scanners and not opened.takes_scans:
            self._answerer.warn("the server is too old to take scans, and ignores them")
        if self._opening.update and not opened.updates:
            self._answerer.warn(
                "the server is too old to update a map, so the robot only localizes"
            )
        for warning in opened.warnings:
            self._answerer.warn(warning)
        self._opening.resume = True
        self._start_call(opened)

    def _start_call(self, opened: Message) -> None:
        self._ladder.set_server(opened.halvings)
        self._durable_frame = opened.last_frame
        self._unheard_since, self._away = math.inf, False
        if self._spooler:
            self._spooler.sender.wake()

    def _run(self, lost: UnavailableError | None) -> None:
        try:
            while lost := lost or self._converse():
                self._away = True
                if self._opening.resume:
                    self._answerer.warn(f"{lost}; trying to resume")
                    self._resume()
                else:
                    self._answerer.warn(f"{lost}; starting without it")
                    self._begin(self._uplink.open(self._opening))
                    self._answerer.warn("reached the server")
                lost = None
            self._answerer.drop_before()
        except BaseException as error:
            # That kind is kept for a single bad frame.
            is_refusal = isinstance(error, InvalidArgumentError)
            self._failure = Error(str(error), "ABORTED") if is_refusal else error
            self._uplink.cancel()
        self._outbox.interrupt()
        self._outbox.close()

    def _converse(self) -> UnavailableError | None:
        """Until the call ends. Returns why, if it is worth another."""
        replies = self._uplink.replies()
        while True:
            try:
                reply = next(replies, None)
            except UnavailableError as error:
                self._outbox.interrupt()
                if self._patience_s <= 0:
                    raise
                return error
            if reply is None:
                return None
            self._take(reply)

    def _resume(self) -> None:
        self._opening.resume = True
        self._opening.answered_frame = self.latest_pose.frame_number if self.latest_pose else 0
        self._opening.ClearField("last_fix")
        last = self.latest_pose
        if self._opening.localize and last and last.state != TrackingState.LOST:
            self._opening.last_fix.CopyFrom(
                message(
                    "LastFix",
                    component=last.component,
                    map_T_odom=_requests.pose(last.map_T_odom, "map_T_odom"),
                    map_T_camera=_requests.pose(last.map_T_camera, "map_T_camera"),
                )
            )
        opened = self._uplink.open(self._opening)
        if opened.last_frame < self._durable_frame:
            self._answerer.warn(
                f"the map lacks frames {opened.last_frame + 1} to {self._durable_frame}, "
                "which were on disk; was it replaced by an older copy?"
            )
        for pose in opened.missed_poses:
            self._answerer.pose(_replies.frame_pose(pose))
        self._start_call(opened)
        self._answerer.warn(
            "resumed" if self._opening.localize else f"resumed after frame {opened.last_frame}"
        )

    def _take(self, reply: Message) -> None:
        self._unheard_since = math.inf
        self._durable_frame = reply.durable_frame
        self._outbox.acknowledge(reply.durable_frame)
        held_s = 1e-9 * reply.held_ns if reply.HasField("held_ns") else None
        if self._spooler:
            self._spooler.sender.wake()
        match reply.WhichOneof("kind"):
            case "pose":
                self._outbox.answer(reply.pose.frame_number, held_s or 0)
                self._recent.forget_before(reply.pose.frame_number)
                self._hint.note_posed(reply.pose.frame_number)
                # Nothing of such a robot is stored. Its last frame is kept, to join the smooth
                # poses of two calls.
                if self._opening.localize:
                    self._outbox.acknowledge(reply.pose.frame_number - 1)
                self._answerer.pose(_replies.frame_pose(reply.pose))
            case "dropped":
                dropped = reply.dropped
                self._outbox.discard(dropped.frame_number, held_s)
                # A cause that a later server adds counts as a skip.
                cause = DropCause.REFUSED if dropped.cause == dropped.REFUSED else DropCause.SKIPPED
                self._answerer.drop(DroppedFrame(dropped.frame_number, dropped.reason, cause))
            case "wants_detail" if self._outbox.has_room_for_detail:
                if detail := self._recent.take_detail(reply.wants_detail):
                    self._outbox.push_detail(detail)
            case "warning":
                self._answerer.warn(reply.warning)
            case "calibration":
                self._answerer.calibrate(_replies.calibration(reply.calibration))
