"""Measures the colours and the pieces of exported meshes. See docs/performance.md."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import open3d as o3d
import yaml
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation, Slerp

VOXHUB = Path(__file__).resolve().parents[2] / "build" / "voxhub"
Floats = NDArray[np.float64]
LEFT_OUT = 15  # One frame of so many is left out of the map.


def run(*command: object) -> str:
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True
    ).stdout


def read_mesh(file: Path) -> o3d.geometry.TriangleMesh:
    return o3d.io.read_triangle_mesh(str(file))


def distances_m(points: Floats, mesh: o3d.geometry.TriangleMesh) -> Floats:
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    return np.array(scene.compute_distance(np.array(points, np.float32)).numpy())


def small_piece_count(file: Path) -> int:
    sizes = read_mesh(file).cluster_connected_triangles()[1]
    return int((np.array(sizes) < 100).sum())


class Model:
    """This renders a PLY by its vertex colours, or an OBJ by its textures."""

    def __init__(self, file: Path) -> None:
        self.scene = o3d.t.geometry.RaycastingScene()
        self.parts = []
        model = o3d.io.read_triangle_model(str(file)) if file.suffix != ".ply" else None
        for part in model.meshes if model else [None]:
            mesh = part.mesh if part else read_mesh(file)
            self.scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
            if model and part:
                image = np.array(model.materials[part.material_idx].albedo_img, float)
                self.parts.append((np.array(mesh.triangle_uvs).reshape(-1, 3, 2), image))
            else:
                colors = 255 * np.array(mesh.vertex_colors)[np.array(mesh.triangles)]
                self.parts.append((colors, np.zeros(0)))

    def render(self, camera: dict[str, float], pose: Floats) -> Floats:
        """Returns red, green, blue and the depth, or NaN where there is no surface."""
        v, u = np.mgrid[: int(camera["height"]), : int(camera["width"])]
        x, y = (u - camera["cx"]) / camera["fx"], (v - camera["cy"]) / camera["fy"]
        rays = np.dstack([x, y, np.ones_like(x)]) @ Rotation.from_quat(pose[3:]).as_matrix().T
        rays = np.dstack([np.broadcast_to(pose[:3], rays.shape), rays]).astype(np.float32)
        hits = {key: value.numpy() for key, value in self.scene.cast_rays(rays).items()}
        picture = np.full((*u.shape, 3), np.nan)
        for number, (corners, image) in enumerate(self.parts):
            own = hits["geometry_ids"] == number
            a, b = hits["primitive_uvs"][own].T
            values = np.einsum(
                "nk,nkc->nc", np.c_[1 - a - b, a, b], corners[hits["primitive_ids"][own]]
            )
            if image.size:
                at = [
                    (1 - values[:, 1]) * image.shape[0] - 0.5,
                    values[:, 0] * image.shape[1] - 0.5,
                ]
                values = np.stack(
                    [map_coordinates(image[..., c], at, order=1, mode="nearest") for c in range(3)],
                    1,
                )
            picture[own] = values
        return np.dstack([picture, hits["t_hit"]])


def aligned(photo: Floats, rendered: Floats, shown: NDArray[np.bool_]) -> Floats:
    """A frame's colour has its own delay, rolling shutter and registration. So it is warped onto
    the rendering by the quadratic map that fits best, by Lucas and Kanade's method."""
    v, u = np.nonzero(shown)
    x, y = u / shown.shape[1] - 0.5, v / shown.shape[0] - 0.5
    basis, warp = np.c_[np.ones_like(x), x, y, x * x, x * y, y * y], np.zeros((6, 2))
    some = slice(None, None, 7)
    for sigma in (8, 4, 2, 1):
        grey = gaussian_filter(photo.mean(axis=2), sigma)
        wanted = gaussian_filter(np.where(shown, rendered.mean(axis=2), 0), sigma)
        wanted = (wanted / np.maximum(gaussian_filter(shown * 1.0, sigma), 1e-6))[shown][some]
        images = [grey, *np.gradient(grey)]
        for _ in range(4):
            at = (np.c_[v, u][some] + basis[some] @ warp).T
            seen, dv, du = (map_coordinates(image, at, order=1, mode="nearest") for image in images)
            rows = np.c_[dv[:, None] * basis[some], du[:, None] * basis[some], -wanted]
            warp += np.linalg.lstsq(rows, -seen, rcond=None)[0][:12].reshape(2, 6).T
    at = (np.c_[v, u] + basis @ warp).T
    return np.stack(
        [map_coordinates(photo[..., c], at, order=1, mode="nearest") for c in range(3)], 1
    )


def psnr(rendered: Floats, photo: Floats) -> float:
    """No map can know a new frame's exposure, so each channel first gets its best gain."""
    gain = (rendered * photo).sum(axis=0) / (rendered * rendered).sum(axis=0)
    return float(10 * np.log10(255**2 / np.mean((np.minimum(gain * rendered, 255) - photo) ** 2)))


def listing(file: Path) -> list[list[str]]:
    return [line.split() for line in file.read_text().splitlines() if not line.startswith("#")]


def left_out_of(recording: Path) -> list[tuple[float, str]]:
    colors = listing(recording / "rgb.txt")[LEFT_OUT // 2 :: LEFT_OUT]
    return [(float(stamp), file) for stamp, file in colors]


def compare(recording: Path, scratch: Path, before: Path) -> list[float]:
    """Returns the PSNR of the vertex colours of `before`, of this program's, and of its textures.
    A frame that is left out gets its pose, and its camera, from a map of all frames."""
    run(VOXHUB, "map", recording, "--out", scratch / "all")
    sensors = yaml.safe_load(run(VOXHUB, "info", scratch / "all/map.voxhub", "--sensors", 1))
    rest = scratch / recording.name
    rest.mkdir()
    for entry in recording.iterdir():
        if entry.name not in ("depth.txt", "rgb.txt", "sensors.yaml"):
            (rest / entry.name).symlink_to(entry.resolve())
    (rest / "sensors.yaml").write_text(yaml.safe_dump(sensors))
    stamps = np.array([stamp for stamp, _ in left_out_of(recording)])
    for name in ("depth.txt", "rgb.txt"):
        rows = [
            row for row in listing(recording / name) if abs(stamps - float(row[0])).min() > 0.016
        ]
        (rest / name).write_text("".join(" ".join(row) + "\n" for row in rows))
    for name, program in {"before": before, "now": VOXHUB}.items():
        run(
            program, "map", rest, "--out", scratch / name, "--poses", scratch / "all/trajectory.txt"
        )
    run(VOXHUB, "export", scratch / "now/map.voxhub", "-o", scratch / "now/mesh.obj")
    models = [Model(scratch / name) for name in ("before/mesh.ply", "now/mesh.ply", "now/mesh.obj")]
    return score(recording, scratch, models)


def score(recording: Path, scratch: Path, models: list[Model]) -> list[float]:
    sensors = yaml.safe_load((scratch / recording.name / "sensors.yaml").read_text())
    poses, depths = np.loadtxt(scratch / "all/trajectory.txt"), listing(recording / "depth.txt")
    scores = []
    for stamp, file in left_out_of(recording):
        pose = np.array([np.interp(stamp, poses[:, 0], column) for column in poses[:, 1:].T])
        pose[3:] = Slerp(poses[:, 0], Rotation.from_quat(poses[:, 4:]))(stamp).as_quat()
        photo = np.array(Image.open(recording / file).convert("RGB"), float)
        pictures = np.array([model.render(sensors["camera"], pose) for model in models])
        depth_file = min(depths, key=lambda row: abs(float(row[0]) - stamp))[1]
        depth_m = (
            np.array(Image.open(recording / depth_file)) / sensors["camera"]["depth_units_per_m"]
        )
        # Only colour is judged, so the pixels count where all meshes have the frame's own surface.
        shown = (abs(pictures[..., 3] - depth_m) < 0.05).all(axis=0)
        if shown.mean() < 0.1:
            continue
        pictures = pictures[..., :3]
        scores.append([psnr(each[shown], aligned(photo, each, shown)) for each in pictures])
        strip = np.hstack([*np.nan_to_num(pictures), photo]).astype(np.uint8)
        Image.fromarray(strip).save(scratch / f"view_{len(scores)}.jpg")
    return list(map(float, np.mean(scores, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--before", type=Path, default=VOXHUB, help="a program to compare with")
    parser.add_argument("--keep", type=Path, help="a new folder for the maps and the views")
    a = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = a.keep or Path(folder)
        print(
            "PSNR of vertex colours before and now, and of textures:",
            np.round(compare(a.recording, scratch, a.before), 2),
        )
        counts = [small_piece_count(scratch / name / "mesh.ply") for name in ("before", "now")]
        print("Pieces under 100 triangles before and now:", *counts)


if __name__ == "__main__":
    main()
