"""One recording, saved as other programs and people would."""

import datetime
import json
import random
import shutil

import numpy as np
import open3d as o3d
import pytest
import yaml
from PIL import Image
from program import failure, rows, summary, voxhub
from recordings import Recording, gap_m, matrix, positions


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """With depth in whole millimetres, and its map in `out`."""
    folder = tmp_path_factory.mktemp("layouts") / "clean"
    voxhub("simulate", "room", "--out", folder, "--width", 160, "--seconds", 0.5, "--no-flaws")
    for path in folder.glob("depth/*"):
        Image.fromarray(np.asarray(Image.open(path)) // 5).save(path)
    text = (folder / "sensors.yaml").read_text()
    (folder / "sensors.yaml").write_text(text.replace("per_m: 5000", "per_m: 1000"))
    voxhub("map", folder, "--out", folder / "out")
    return Recording(folder)


def copy_images(source, folder, depth_name, color_name):
    for number, images in enumerate(zip(source.depths, source.colors, strict=True)):
        for (stamp, path), name in zip(images, (depth_name, color_name), strict=True):
            target = folder / name.format(number, stamp=stamp)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


def camera_matrix(source):
    c = source.camera
    return np.array([[c["fx"], 0, c["cx"]], [0, c["fy"], c["cy"]], [0, 0, 1]])


def as_3dmatch(source, folder):
    copy_images(source, folder, "seq-01/frame-{:06}.depth.png", "seq-01/frame-{:06}.color.jpg")
    np.savetxt(
        folder / "camera-intrinsics.txt", camera_matrix(source), delimiter="\t ", newline="\t\r\n"
    )
    for number, (_, pose) in enumerate(source.table("groundtruth.txt")):
        np.savetxt(folder / f"seq-01/frame-{number:06}.pose.txt", matrix(pose))
    return folder / "seq-01"


def as_open3d(source, folder):
    copy_images(source, folder, "depth/{}.png", "color/{}.jpg")
    camera = o3d.camera.PinholeCameraIntrinsic(160, 120, camera_matrix(source))
    o3d.io.write_pinhole_camera_intrinsic(str(folder / "intrinsic.json"), camera)
    (folder / "config.json").write_text('{"name": "no camera"}')
    (folder / "depth/._3.png").write_text("what macOS leaves")


def as_ros_calibration(source, folder):
    copy_images(source, folder, "Depth images/d_{stamp}.png", "RGB/{stamp}.jpg")
    fields = {
        "image_width": 160,
        "image_height": 120,
        "camera_matrix": {"rows": 3, "cols": 3, "data": camera_matrix(source).ravel().tolist()},
        "distortion_model": "plumb_bob",
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": [0] * 5},
    }
    (folder / "ost.yaml").write_text(yaml.safe_dump(fields), "utf-16")


def as_associations(source, folder):
    copy_images(source, folder, "b/a b {}.png", "a/{}.jpg")
    shutil.copy(source.folder / "sensors.yaml", folder)
    lines = [
        f"{s / 1e9:.6f} a/{i}.jpg {s / 1e9:.6f} b/a b {i}.png\n"
        for i, (s, _) in enumerate(source.depths)
    ]
    (folder / "associations.txt").write_text("".join(lines))


def as_a_spreadsheet_saves_it(source, folder):
    copy_images(source, folder, "Tiefe ä/{}.png", "couleur é/{}.jpg")
    text = (source.folder / "sensors.yaml").read_text()
    (folder / "sensors.yaml").write_text(text.replace(", ", ",\t"), "utf-8-sig", newline="\r\n")
    depths = [
        f"{s / 1e9:.6f}".replace(".", ",") + f";Tiefe ä\\{i}.png"
        for i, (s, _) in enumerate(source.depths)
    ]
    random.Random(1).shuffle(depths)
    (folder / "depth.txt").write_text(
        "\n".join(["Aufnahme", "Zeit;Datei", "", *depths, ";"]), "utf-16", newline="\r\n"
    )
    colors = [f'{s},"couleur é/{i}.jpg"' for i, (s, _) in enumerate(source.colors)]
    (folder / "rgb.txt").write_text("\n".join(["#timestamp [ns],filename", *colors]), "cp1252")


@pytest.mark.parametrize(
    "save", [as_3dmatch, as_open3d, as_ros_calibration, as_associations, as_a_spreadsheet_saves_it]
)
def test_a_layout_gives_the_clean_folders_poses(source, tmp_path, save):
    folder = tmp_path / "my récording"
    result = voxhub("map", save(source, folder) or folder, "--out", tmp_path)
    assert [line for line in result.stderr.splitlines() if "sorted by time" not in line] == []
    assert gap_m(tmp_path, source.folder / "out") < 1e-4
    stamps = [float(row[0]) for row in rows(tmp_path / "trajectory.txt")]
    numbered = save in (as_3dmatch, as_open3d)
    assert stamps == pytest.approx(
        [i if numbered else s / 1e9 for i, (s, _) in enumerate(source.depths)], abs=1e-6
    )


def named(pattern):
    """`pattern` gets a frame's number, its date, and the two parts of its stamp."""

    def save(source, folder):
        for kind, images in (("depth", source.depths), ("rgb", source.colors)):
            (folder / kind).mkdir(parents=True)
            for i, (stamp, path) in enumerate(images):
                s, ns = divmod(stamp + 1_699_998_999_800_000_000, 10**9)
                date = datetime.datetime.fromtimestamp(s).replace(microsecond=round(ns / 1000))
                name = pattern.format(i=i, s=s, ns=ns, date=date, ms=stamp / 1e6 + 7)
                shutil.copy(path, folder / kind / (name + path.suffix))
        shutil.copy(source.folder / "sensors.yaml", folder)

    return pytest.param(save, id=pattern)


def with_depth_as(extension, metres):
    def save(source, folder):
        copy_images(source, folder, "results/depth{:06}.png", "results/frame{:06}.jpg")
        for path in list(folder.glob("results/*.png")):
            mm = np.asarray(Image.open(path))
            values = np.where(mm > 0, mm / 1000, np.nan).astype("f4") if metres else mm
            path.unlink()
            if extension == ".npy":
                np.save(path.with_suffix(extension), np.asfortranarray(values))
            else:
                Image.fromarray(values).save(path.with_suffix(extension), compression="tiff_lzw")
        shutil.copy(source.folder / "sensors.yaml", folder)

    return pytest.param(save, id=f"{extension}-{metres}")


def with_camera(name, text):
    def save(source, folder):
        copy_images(source, folder, "depth/{}.png", "left/{}.jpg")
        (folder / name).write_text(text.format(**source.camera))

    return pytest.param(save, id=name)


@pytest.mark.parametrize(
    "save",
    [
        *map(
            named,
            ["{s}_{ns:09}", "{s}-{ns}", "{date:%Y-%m-%d_%H-%M-%S-%f}", "{i}_cam0", "{ms:.3f}"],
        ),
        *(with_depth_as(kind, metres) for kind in (".npy", ".tif") for metres in (False, True)),
        with_depth_as(".pgm", False),
        with_camera(
            "camchain.yaml",
            "cam0:\n  intrinsics: [{fx}, {fy}, {cx}, {cy}]\n  resolution: [160, 120]\n"
            "  distortion_model: radtan\n  distortion_coeffs: [0, 0, 0, 0]\n"
            "cam1: {{intrinsics: [1, 1, 1, 1]}}\n",
        ),
        with_camera(
            "orb.yaml",
            "%YAML:1.0\nCamera1.fx: {fx}\nCamera1.fy: {fy}\nCamera1.cx: {cx}\nCamera1.cy: {cy}\n"
            "Camera.width: 160\nCamera.height: 120\nRGBD.DepthMapFactor: 1000.0\nViewer.Size:2\n",
        ),
        with_camera(
            "realsense.json",
            '{{"color": {{"fx": 1}}, "depth": {{"fx": {fx}, "fy": {fy}, "ppx": {cx}, "ppy": {cy}}},'
            ' "depth_scale": 0.0010000000475}}',
        ),
        with_camera("echo.yaml", "K: [{fx}, 0, {cx}, 0, {fy}, {cy}, 0, 0, 1]\nD: []\n---\n"),
    ],
)
def test_other_names_formats_and_camera_files_give_the_same_poses(source, tmp_path, save):
    save(source, tmp_path / "in")
    voxhub("map", tmp_path / "in", "--out", tmp_path)
    assert gap_m(tmp_path, source.folder / "out") < 1e-4


def test_intrinsics_of_another_size_and_colour_with_no_list_are_named(clip):
    (clip / "rgb.txt").unlink()
    said = voxhub("map", clip, "--out", clip / "out", "--intrinsics", "262 262 159.5 119.5").stderr
    assert "would fit about 320x240" in said
    assert "but no rgb.txt" in said


def test_pose_files_are_the_truth_unless_they_are_asked_for(source, tmp_path):
    sequence = as_3dmatch(source, tmp_path / "scene")
    voxhub("map", sequence.parent, "--out", tmp_path / "a")
    errors = [summary(out)["robots"][0]["error"] for out in (tmp_path / "a", source.folder / "out")]
    assert errors[0]["ate_rmse_m"] == pytest.approx(errors[1]["ate_rmse_m"], abs=1e-4)
    (sequence / "frame-000000.pose.txt").write_text("-inf -inf -inf -inf\n" * 4)
    assert (
        "frame-000000.pose.txt:1: "
        in voxhub("map", sequence, "--out", tmp_path / "b", "--poses", sequence).stderr
    )
    assert positions(tmp_path / "b/trajectory.txt") == pytest.approx(
        positions(source.folder / "groundtruth.txt")[1:], abs=1e-3
    )
    shutil.copytree(sequence, sequence.with_name("seq-02"))
    assert "seq-01, " in failure("map", sequence.parent, "--out", tmp_path / "c")


def test_icl_nuim_is_known_by_its_truth_and_its_y_points_up(tmp_path):
    voxhub("simulate", "room", "--out", tmp_path, "--seconds", 0.4)
    source, folder = Recording(tmp_path), tmp_path / "living_room"
    # Its focal lengths, and its rows from the bottom up.
    x, y = (
        (np.arange(n) - (n - 1) / 2) * 525 / f + (n - 1) / 2 for n, f in ((640, 481.2), (480, -480))
    )
    inside = np.outer((y > -0.5) & (y < 479.5), (x > -0.5) & (x < 639.5))
    pick = np.ix_(np.clip(y.round().astype(int), 0, 479), np.clip(x.round().astype(int), 0, 639))
    for name, images in (("depth", source.depths), ("rgb", source.colors)):
        (folder / name).mkdir(parents=True)
        for i, (_, path) in enumerate(images):
            pixels = np.asarray(Image.open(path))[pick]
            Image.fromarray(pixels * inside if name == "depth" else pixels).save(
                folder / f"{name}/{i}.png"
            )
    truth = source.table("groundtruth.txt")
    (folder / "associations.txt").write_text(
        "".join(f"{i} depth/{i}.png {i} rgb/{i}.png\n" for i in range(len(truth)))
    )
    (folder / "livingRoom0.gt.freiburg").write_text(
        "".join(f"{i} {' '.join(pose)}\n" for i, (_, pose) in enumerate(truth))
    )
    voxhub("map", folder, "--out", tmp_path / "out")
    first, *_, last = (matrix(row[1:]) for row in rows(tmp_path / "out/trajectory.txt"))
    assert first[2, 1] == pytest.approx(1)
    assert np.linalg.inv(first) @ last == pytest.approx(
        np.linalg.inv(matrix(truth[0][1])) @ matrix(truth[-1][1]), abs=0.01
    )
    assert summary(tmp_path / "out")["robots"][0]["error"]["ate_rmse_m"] < 0.005


def test_what_is_ambiguous_or_implausible_is_named(source, tmp_path):
    as_open3d(source, tmp_path)
    command = ["map", tmp_path, "--out", tmp_path / "out", "--overwrite"]
    fields = json.loads((tmp_path / "intrinsic.json").read_text())
    (tmp_path / "other.json").write_text(json.dumps(fields | {"depth_scale": 100}))
    assert "other.json describes a camera; name the depth's" in failure(*command)
    assert (
        "implausible for its scale"
        in voxhub(*command, "--intrinsics", tmp_path / "other.json").stderr
    )
    (tmp_path / "other.json").write_text(json.dumps(fields | {"intrinsic_matrix": [1]}, indent=1))
    assert "other.json:1: the camera has 1 numbers" in failure(
        *command, "--intrinsics", tmp_path / "other.json"
    )
