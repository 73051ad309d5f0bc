"""Usage: open3d_side.py RECORDING VOXEL_M STRIDE OUT

Open3D's side of peers.py, and the twin of engine.cc. Open3D keeps its own defaults, but for the
voxel size and the range, which are voxhub's.
"""

import json
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import open3d as o3d
import yaml
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

MAX_DEPTH_M = 10.0
MIN_DEPTH_M = 0.1
BLOCK_SIDE = 16
FIRST_BLOCK_COUNT = 2000  # It grows as needed; more would count against its memory.
MAX_POSE_GAP_S = 0.02
CPU = o3d.core.Device("CPU:0")

seconds: defaultdict[str, float] = defaultdict(float)


@contextmanager
def timed(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[name] += time.perf_counter() - start


class Recording:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        camera = yaml.safe_load((folder / "sensors.yaml").read_text())["camera"]
        self.width, self.height = camera["width"], camera["height"]
        self.scale = float(camera["depth_units_per_m"])
        rows = [[camera["fx"], 0, camera["cx"]], [0, camera["fy"], camera["cy"]], [0, 0, 1]]
        self.intrinsics = o3d.core.Tensor(np.array(rows))
        self.depths = np.genfromtxt(folder / "depth.txt", dtype=str)
        self.colors = np.genfromtxt(folder / "rgb.txt", dtype=str)

    def frames(self, stride: int = 1) -> Iterator[tuple[str, Any, Any]]:
        color_stamps = self.colors[:, 0].astype(float)
        for stamp, depth in self.depths[::stride]:
            color = self.colors[np.abs(color_stamps - float(stamp)).argmin(), 1]
            read = o3d.t.io.read_image
            yield stamp, read(str(self.folder / depth)), read(str(self.folder / color))


def track_and_fuse(recording: Recording, voxel_m: float, out: Path) -> dict[str, float]:
    slam, scale = o3d.t.pipelines.slam, recording.scale
    pose = o3d.core.Tensor(np.eye(4))
    model = slam.Model(voxel_m, BLOCK_SIDE, FIRST_BLOCK_COUNT, pose, CPU)
    frame = slam.Frame(recording.height, recording.width, recording.intrinsics, CPU)
    view = slam.Frame(recording.height, recording.width, recording.intrinsics, CPU)
    lines = []
    for index, (stamp, depth, color) in enumerate(recording.frames()):
        frame.set_data_from_image("depth", depth)
        frame.set_data_from_image("color", color)
        with timed("slam"):
            if index > 0:
                pose = (
                    pose
                    @ model.track_frame_to_model(frame, view, scale, MAX_DEPTH_M).transformation
                )
            model.update_frame_pose(index, pose)
            model.integrate(frame, scale, MAX_DEPTH_M)
            model.synthesize_model_frame(view, scale, MIN_DEPTH_M, MAX_DEPTH_M)
        matrix = pose.numpy()
        numbers = [*matrix[:3, 3], *Rotation.from_matrix(matrix[:3, :3]).as_quat()]
        lines.append(" ".join([stamp, *map(str, numbers)]) + "\n")
    (out / "trajectory.txt").write_text("".join(lines))
    return {"ms": 1000 * seconds["slam"] / len(lines), "frames": len(lines)}


def camera_from_world(row: NDArray[np.float64]) -> Any:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(row[4:]).as_matrix(), row[1:4]
    return o3d.core.Tensor(np.linalg.inv(matrix))


def at_known_poses(recording: Recording, voxel_m: float, stride: int) -> dict[str, float]:
    truth = np.loadtxt(recording.folder / "groundtruth.txt")
    types = (o3d.core.float32, o3d.core.uint16, o3d.core.uint16)
    grid = o3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight", "color"), types, (1, 1, 3), voxel_m, BLOCK_SIDE, FIRST_BLOCK_COUNT, CPU
    )
    size, scale, count = (recording.width, recording.height), recording.scale, 0
    for stamp, depth, color in recording.frames(stride):
        known = truth[np.abs(truth[:, 0] - float(stamp)).argmin()]
        if abs(known[0] - float(stamp)) > MAX_POSE_GAP_S:
            continue
        count += 1
        camera = (recording.intrinsics, camera_from_world(known))
        with timed("fuse"):
            blocks = grid.compute_unique_block_coordinates(depth, *camera, scale, MAX_DEPTH_M)
            grid.integrate(blocks, depth, color, *camera, scale, MAX_DEPTH_M)
        with timed("raycast"):
            grid.ray_cast(
                blocks, *camera, *size, ["depth", "color"], scale, MIN_DEPTH_M, MAX_DEPTH_M
            )
    with timed("mesh"):
        mesh = grid.extract_triangle_mesh()
    return {
        "frames": count,
        "fuse_ms": 1000 * seconds["fuse"] / count,
        "raycast_ms": 1000 * seconds["raycast"] / count,
        "mesh_ms": 1000 * seconds["mesh"],
        "triangles": len(mesh.triangle.indices),
    }


def main() -> None:
    folder, voxel_m, stride, out = sys.argv[1:]
    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    recording = Recording(Path(folder))
    Path(out).mkdir(parents=True)
    report = {
        "version": o3d.__version__,
        "pixels": recording.width * recording.height,
        "track_and_fuse": track_and_fuse(recording, float(voxel_m), Path(out)),
        "peak_memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "known_poses": at_known_poses(recording, float(voxel_m), int(stride)),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
