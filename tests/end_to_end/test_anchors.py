"""Anchors, zones, tags, surveys and position fixes."""

import json
import shutil

import numpy as np
import pytest
import yaml
from PIL import Image
from program import failure, frames, rows, server, until, voxhub
from recordings import Recording, matrix
from resampling import cut
from scipy.spatial.transform import Rotation
from sites import errors_m, trajectory_of

import voxhub as vh

QUARTER_TURN = f"0 0 {np.sqrt(0.5)} {np.sqrt(0.5)}"


def listed(*source):
    return json.loads(voxhub("anchor", "list", *source, "--json").stdout)


@pytest.fixture
def file(drive, tmp_path):
    """Four metres of corridor along x, with its walls at y = -1.2 and 1.2."""
    return shutil.copy(drive.parent / "out/map.voxhub", tmp_path / "site.voxhub")


def test_an_anchor_follows_the_closure_of_a_loop_and_its_watcher_is_told(tmp_path):
    folder = tmp_path / "blind"
    voxhub("simulate", "loop-blind", "--out", folder, "--width", 200, "--rate", 5, "--no-flaws")
    recording, poses = Recording(folder), []
    docked = 5 * 42  # This frame comes after the blind stretch, and before the start is in view.
    true_dock = matrix(rows(folder / "groundtruth.txt")[docked - 1][1:])
    with server(tmp_path) as process, vh.connect(process.address) as link:
        site = link.site("ring")
        with link.robot("ring", recording.sensors(), replay=True, on_pose=poses.append) as robot:
            for number in recording.play(robot):
                if number == docked:
                    until(lambda: len(poses) == docked)
                    site.set_anchor("dock", poses[-1].map_T_camera)
                    watch = site.watch_anchors()
                    news = iter(watch)
                    noted = next(news)["dock"].map_T_anchor
        link.refine_map("ring")
        with watch:
            moved = next(news)["dock"].map_T_anchor
        dock = site.list_anchors()["dock"].map_T_anchor
    assert np.allclose(noted, poses[docked - 1].map_T_camera, atol=1e-6)
    assert not np.allclose(moved, noted, atol=1e-4)
    assert np.linalg.norm((noted - true_dock)[:3, 3]) > 0.1
    assert np.linalg.norm((dock - true_dock)[:3, 3]) <= 0.03


def test_anchors_and_new_given_poses_go_with_the_origin(file, drive, tmp_path):
    voxhub("anchor", "set", file, "--name", "dock <b>", "--pose", "3 1 0 0 0 0 1")
    assert np.allclose(listed(file)["dock <b>"], [3, 1, 0, 0, 0, 0, 1])
    voxhub("edit", "origin", file, "--pose", f"1 0 0 {QUARTER_TURN}")
    dock = matrix(listed(file)["dock <b>"])
    assert np.allclose(dock, vh.pose_from([1, -2, 0], [0, 0, -np.sqrt(0.5), np.sqrt(0.5)]))

    new_T_old = np.linalg.inv(matrix(f"1 0 0 {QUARTER_TURN}".split()))
    given = [(row[0], new_T_old @ matrix(row[1:])) for row in rows(drive / "groundtruth.txt")]
    lines = [" ".join(map(str, [t, *p[:3, 3], *vh.quaternion_of(p)])) for t, p in given]
    (tmp_path / "given.txt").write_text("\n".join(lines))
    with server(tmp_path) as process:
        source = ("--server", process.address, "--map", "site")
        replay = ("replay", drive, *source, "--out", tmp_path, "--poses", tmp_path / "given.txt")
        assert "quarantined" not in voxhub(*replay).stderr
        mapped = np.loadtxt(tmp_path / "trajectory.txt")[:, 1:4]
        assert np.abs(mapped - [pose[:3, 3] for _, pose in given]).max() < 1e-3
        voxhub("edit", "undo", *source)
        assert np.allclose(listed(*source)["dock <b>"], [3, 1, 0, 0, 0, 0, 1], atol=0.005)
        voxhub("anchor", "delete", *source, "--name", "dock <b>")
        assert listed(*source) == {}
        assert "no anchor" in failure("anchor", "delete", *source, "--name", "dock <b>")
        for name, cause in {"": "1 to 128", "a\nb": "control", "tag:3": "AprilTags"}.items():
            assert cause in failure(
                "anchor", "set", *source, "--name", name, "--pose", "0 0 0 0 0 0 1"
            )


def test_a_keep_out_zone_is_an_obstacle_to_every_planner(file, tmp_path):
    triangle, beside = [3.5, 0.1, 0.6], [3.1, 0.5, 0.6]
    with server(tmp_path) as process, vh.connect(process.address) as link:
        source = ("--server", process.address, "--map", "site")

        def in_ros_map(x, y, _):
            voxhub("export", *source, "-o", tmp_path / "site.yaml")
            meta = yaml.safe_load((tmp_path / "site.yaml").read_text())
            column, row = (np.subtract([x, y], meta["origin"][:2]) / meta["resolution"]).astype(int)
            return np.asarray(Image.open(tmp_path / "site.pgm"))[::-1][row, column]

        def octomap():
            voxhub("export", *source, "-o", tmp_path / "site.bt")
            return (tmp_path / "site.bt").read_bytes()

        zone = ("anchor", "set", *source, "--name", "spill", "--zone", "3 -0.4 4 -0.4 3.6 0.6")
        voxhub(*zone)
        free_tree = octomap()
        assert in_ros_map(*triangle) == 254
        with link.watch_costmap("site", [[2, -1, 0], [5, 1, 1]], with_distance_field=True) as watch:
            assert watch.latest.in_plane([triangle[:2]]).distances_m[0] > 0.3
            voxhub(*zone, "--keep-out")
            until(lambda: watch.latest.in_plane([triangle[:2]]).distances_m[0] < 0.05)
            assert watch.latest.in_space([triangle]).distances_m[0] < 0.05
        assert (in_ros_map(*triangle), in_ros_map(*beside)) == (0, 254)
        assert octomap() != free_tree
        answers = link.query_points("site", [triangle, [2.7, -0.4, 0.6]])
        assert answers.occupancy[0] == vh.Occupancy.OCCUPIED and answers.distances_m[0] < 0
        assert answers.distances_m[1] == pytest.approx(0.3, abs=1e-3)
        assert np.allclose(answers.gradients[1], [-1, 0, 0], atol=1e-3)

        voxhub(*zone, "--keep-out", "--band", "2 2.4")
        assert in_ros_map(*triangle) == 254


def test_surveyed_anchors_give_the_frame_and_a_wrong_one_is_refused(file):
    points = {"a": [0.5, -1.2, 0], "b": [4, 1.2, 0], "c": [4, -1.2, 2]}
    site_T_map = vh.pose_from([120, -40, 3], Rotation.from_euler("z", 1).as_quat())
    survey = []
    for name, point in points.items():
        voxhub("anchor", "set", file, "--name", name, "--pose", "{} {} {} 0 0 0 1".format(*point))
        survey += ["--point", "{} {} {} {}".format(name, *(site_T_map @ [*point, 1])[:3])]
    voxhub("anchor", "set", file, "--name", "dock", "--pose", "2 0 0 0 0 0 1")
    assert "'c' would be" in failure("edit", "survey", file, *survey[:4], "--point", "c 125 -31 5")
    voxhub("edit", "survey", file, *survey)
    assert np.allclose(listed(file)["dock"][:3], (site_T_map @ [2, 0, 0, 1])[:3], atol=0.01)
    assert "surveyed" in failure("edit", "origin", file, "--pose", "1 0 0 0 0 0 1")
    assert "surveyed" in failure("anchor", "delete", file, "--name", "a")
    voxhub("edit", "undo", file)
    assert np.allclose(listed(file)["dock"][:3], [2, 0, 0], atol=0.01)
    voxhub("anchor", "delete", file, "--name", "a")


def test_three_surveyed_tags_bring_a_hall_onto_the_truth(tmp_path):
    hall, file = tmp_path / "annex", tmp_path / "out/map.voxhub"
    voxhub("simulate", "annex", "--out", hall, "--width", 160, "--rate", 4, "--no-flaws")
    # The robot then starts in a frame of its own.
    part = cut(hall, tmp_path / "part", 8, 200)
    voxhub("map", part, "--out", file.parent, "--voxel", 0.04, "--no-refine", "--wheeled")
    assert errors_m(file.parent / "trajectory.txt", hall).min() > 5
    said = voxhub("edit", "survey", file, "--points", hall / "groundtruth_tags.txt").stdout
    assert "not seen" not in said
    assert errors_m(trajectory_of(file, tmp_path / "surveyed.txt"), hall).max() <= 0.05


def test_position_fixes_give_the_frame_in_spite_of_outliers(tmp_path):
    recording = tmp_path / "ring"
    voxhub("simulate", "loop-a", "--out", recording, "--width", 160, "--rate", 4, "--no-flaws")
    site_T_world = vh.pose_from([300, -200, 10], Rotation.from_euler("z", 2).as_quat())
    antenna, random = [0, -0.5, -0.2], np.random.default_rng(1)
    truth = [
        (row[0], site_T_world @ matrix(row[1:])) for row in rows(recording / "groundtruth.txt")
    ]
    lines = []
    for i, (stamp, pose) in enumerate(truth[::2]):
        position = (pose @ [*antenna, 1])[:3] + random.normal(0, 0.1, 3) + 8 * (i % 9 == 4)
        lines.append(" ".join(map(str, [stamp, *position, 0.1, 0.1, *antenna])))
    (recording / "positions.txt").write_text("\n".join(lines))
    voxhub("map", recording, "--out", tmp_path / "out", "--voxel", 0.04, "--no-refine")
    mapped = np.loadtxt(tmp_path / "out/trajectory.txt")[:, 1:4]
    # Fifty fixes must do better than one.
    assert np.linalg.norm(mapped - [pose[:3, 3] for _, pose in truth], axis=1).max() < 0.1


def test_a_tag_settles_which_of_two_corridors_a_robot_is_in(tmp_path):
    twins, out = tmp_path / "twins", tmp_path / "out"
    voxhub("simulate", "twins-tags", "--out", twins, "--width", 200, "--rate", 5, "--no-flaws")
    (tmp_path / "tags.yaml").write_text("backend: {tags: true}\n")
    voxhub("map", twins, "--out", out, "--options", tmp_path / "tags.yaml", "--no-refine")
    tags = listed(out / "map.voxhub")
    for name, *position in rows(twins / "groundtruth_tags.txt"):
        facing_back = Rotation.from_matrix([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])
        assert np.linalg.norm(np.array(position, float) - tags[name][:3]) < 0.05
        assert (Rotation.from_quat(tags[name][3:]) * facing_back.inv()).magnitude() < 0.05
    for from_s in (2, 26.5):
        start = cut(twins, tmp_path / f"start_{from_s}", from_s, from_s + 1.5)
        voxhub("map", start, "--out", out, "--localize")
        assert [frame["state"] for frame in frames(out)][3:] == ["TRACKING"] * (
            len(frames(out)) - 3
        )
        assert errors_m(out / "trajectory.txt", twins)[3:].max() < 0.05
