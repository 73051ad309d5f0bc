"""Counts the wrong poses of a robot that localizes among the look-alike corridors of `twins`."""

import argparse
import itertools
import json
import queue
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml
from faults import TIMEOUT_S, VOXHUB, Proxy, Server
from numpy.typing import NDArray
from PIL import Image
from scipy.spatial.transform import Rotation

import voxhub as vh

Pose = NDArray[np.float64]
RATE_HZ = 10
MAP = "twins"


def run(*arguments: object) -> None:
    command = [str(word) for word in (VOXHUB, *arguments)]
    subprocess.run(command, check=True, capture_output=True, timeout=TIMEOUT_S)


class Drive:
    """This is a simulated recording of `twins`."""

    def __init__(self, folder: Path, *flags: object) -> None:
        run("simulate", "twins", "--out", folder, "--rate", RATE_HZ, *flags)
        self.folder = folder
        given = yaml.safe_load((folder / "sensors.yaml").read_text())
        camera, mount = given["camera"], given["base_T_camera"]
        self.sensors = vh.Sensors(
            vh.Camera(*(camera[key] for key in ("width", "height", "fx", "fy", "cx", "cy"))),
            camera["depth_units_per_m"],
            vh.pose_from(mount[:3], mount[3:]),
        )
        self.depths, self.colors = self._rows("depth.txt"), self._rows("rgb.txt")
        self.odometry, self.truth = self._poses("odometry.txt"), self._poses("groundtruth.txt")

    def _rows(self, name: str) -> list[tuple[int, list[str]]]:
        lines = (self.folder / name).read_text().splitlines()
        rows = [line.split() for line in lines if not line.startswith("#")]
        return [(1000 * round(1e6 * float(row[0])), row[1:]) for row in rows]

    def _poses(self, name: str) -> list[tuple[int, Pose]]:
        rows = [(stamp, np.array(row, float)) for stamp, row in self._rows(name)]
        return [(stamp, vh.pose_from(row[:3], row[3:])) for stamp, row in rows]


@dataclass
class Outcome:
    """Each list has an entry for each frame."""

    poses: list[vh.FramePose] = field(default_factory=list)
    errors_m: list[float] = field(default_factory=list)

    def tracked_errors_m(self) -> list[float]:
        pairs = zip(self.poses, self.errors_m, strict=True)
        return [error for pose, error in pairs if pose.state == vh.TrackingState.TRACKING]

    def frames_to_fix(self) -> int | None:
        states = [pose.state for pose in self.poses]
        tracking = vh.TrackingState.TRACKING
        return states.index(tracking) + 1 if tracking in states else None


class Site:
    """This has the map of one drive, behind a link that can be cut, and another drive."""

    def __init__(self, folder: Path, *flags: object) -> None:
        first = Drive(folder / "first", *flags)
        self.visit = Drive(folder / "visit", *flags, "--seed", 2)
        run("map", first.folder, "--out", folder / "out")
        (folder / "out/map.voxhub").rename(folder / f"out/{MAP}.voxhub")
        # The map drifts, so the truth in it is where the first drive was mapped at each frame.
        rows = np.loadtxt(folder / "out/trajectory.txt")
        self.truth = [vh.pose_from(row[1:4], row[4:]) for row in rows]
        self.server = Server(folder / "out")
        self.proxy = Proxy(self.server.port)
        self.connection = vh.connect(f"127.0.0.1:{self.proxy.port}")

    def close(self) -> None:
        self.connection.close()
        self.proxy.close()
        self.server.kill()

    def localize(
        self,
        frames: Sequence[int],
        hint: Pose | None = None,
        cuts: Sequence[int] = (),
        has_color: bool = True,
        carried_at: int | None = None,
        until_fix: bool = False,
    ) -> Outcome:
        """The odometry starts at its origin, and misses the jump before the frame `carried_at`."""
        visit, outcome = self.visit, Outcome()
        answers: queue.SimpleQueue[vh.FramePose] = queue.SimpleQueue()
        per_frame = 50 // RATE_HZ
        sent = per_frame * frames[0]
        odom_T_given = np.linalg.inv(visit.odometry[sent][1])
        shift_ns = 0
        with self.connection.robot(
            MAP,
            visit.sensors,
            localize=True,
            replay=True,
            on_pose=answers.put,
            on_warning=lambda warning: None,
            initial_pose=hint,
        ) as robot:
            for frame in frames:
                if frame == carried_at:
                    (left_ns, left), (put_ns, put) = (
                        visit.odometry[i] for i in (sent, per_frame * frame)
                    )
                    odom_T_given = odom_T_given @ left @ np.linalg.inv(put)
                    shift_ns, sent = left_ns - put_ns, per_frame * frame
                if frame in cuts:
                    self.proxy.cut()
                for stamp_ns, pose in visit.odometry[sent : (sent := per_frame * frame + 2)]:
                    robot.send_odometry(stamp_ns + shift_ns, odom_T_given @ pose)
                (stamp_ns, [depth]), (color_ns, [color]) = visit.depths[frame], visit.colors[frame]
                robot.send_frame(
                    stamp_ns + shift_ns,
                    np.asarray(Image.open(visit.folder / depth)),
                    (visit.folder / color).read_bytes() if has_color else None,
                    color_stamp_ns=color_ns + shift_ns,
                )
                outcome.poses.append(answer := answers.get(timeout=TIMEOUT_S))
                gap = answer.map_T_camera[:3, 3] - self.truth[frame][:3, 3]
                outcome.errors_m.append(float(np.linalg.norm(gap)))
                if until_fix and answer.state == vh.TrackingState.TRACKING:
                    break
        return outcome

    def spread(self, count: int, frame_count: int) -> list[range]:
        firsts = np.linspace(0, len(self.truth) - RATE_HZ, count).astype(int)
        return [range(first, min(first + frame_count, len(self.truth))) for first in firsts]

    def cold_starts(self, count: int, frame_count: int) -> list[Outcome]:
        return [self.localize(frames, until_fix=True) for frames in self.spread(count, frame_count)]

    def link_cuts(self, count: int) -> Outcome:
        """At each cut, the frames of half a second are lost too."""
        period = len(self.truth) // count
        frames = [i for i in range(len(self.truth)) if i < 2 * period or i % period >= RATE_HZ // 2]
        cuts = [frame for before, frame in itertools.pairwise(frames) if frame > before + 1]
        return self.localize(frames, self.truth[0], [*cuts, 4, 7])

    def hinted_starts(self, count: int, has_color: bool) -> Iterator[Outcome]:
        """Each hint is off by 0.5 m in the plane, and by 20 degrees of heading."""
        random = np.random.default_rng(1)
        for frames in self.spread(count, 5):
            hint, angle = self.truth[frames[0]].copy(), random.uniform(0, 2 * np.pi)
            hint[:2, 3] += 0.5 * np.cos(angle), 0.5 * np.sin(angle)
            turn = Rotation.from_euler("z", random.choice([-20, 20]), degrees=True)
            hint[:3, :3] = turn.as_matrix() @ hint[:3, :3]
            yield self.localize(frames, hint, has_color=has_color)


def summary(outcomes: Sequence[Outcome]) -> dict[str, object]:
    errors_m = [error for outcome in outcomes for error in outcome.tracked_errors_m()]
    fixes = [count for outcome in outcomes if (count := outcome.frames_to_fix())]
    return {
        "runs": len(outcomes),
        "fixed": len(fixes),
        "median_frames_to_fix": float(np.median(fixes)) if fixes else None,
        "most_frames_to_fix": max(fixes, default=None),
        "tracking_share": round(len(errors_m) / sum(len(o.poses) for o in outcomes), 2),
        "wrong_poses": sum(error > 0.5 for error in errors_m),
        "largest_error_m": round(max(errors_m, default=0), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, default=240)
    parser.add_argument("--no-flaws", action="store_true")
    a = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), "--width", a.width, "--no-flaws" if a.no_flaws else "--flaws")
        try:
            print("cold starts", json.dumps(summary(site.cold_starts(50, 10 * RATE_HZ))))
            print("link cuts", json.dumps(summary([site.link_cuts(50)])))
            for name, has_color in (("hints", True), ("hints without colour", False)):
                print(name, json.dumps(summary([*site.hinted_starts(50, has_color)])))
        finally:
            site.close()


if __name__ == "__main__":
    main()
