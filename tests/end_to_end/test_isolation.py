"""One map, one stamp or one name costs nothing but itself."""

import contextlib
import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from program import server, summary, until, voxhub
from recordings import Recording

import voxhub as vh

SENSORS = vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15))
WALL = np.full((30, 40), 2000, np.uint16)


def visit(link, name, /, **options):
    with link.robot(name, SENSORS, replay=True, **options) as robot:
        robot.send_frame(1, WALL)


def test_a_map_that_cannot_be_opened_yet_holds_up_no_other(drive, tmp_path):
    shutil.copy(drive.parent / "out/map.voxhub", tmp_path / "stuck.voxhub")
    with (
        server(tmp_path) as process,
        vh.connect(process.address) as link,
        ThreadPoolExecutor(12) as pool,
        contextlib.closing(sqlite3.connect(tmp_path / "stuck.voxhub")) as database,
    ):
        database.execute("BEGIN EXCLUSIVE")
        calls = [link.describe_map, link.refine_map, link.check_map]
        waiting = [pool.submit(call, "stuck") for call in 4 * calls]
        visit(link, "other")
        for call in (*calls, link.delete_map):
            call("other")
        assert not any(call.done() for call in waiting)
        database.rollback()
        assert waiting[0].result().submap_count > 0


def test_idle_maps_close_under_pressure_and_in_time(tmp_path):
    (tmp_path / "options.yaml").write_text("service.idle_map_s: 5")
    with (
        server(tmp_path, "--options", tmp_path / "options.yaml") as process,
        vh.connect(process.address) as link,
    ):
        before = link.describe_server().descriptor_count
        for number in range(90):
            link.create_map(f"m{number}")
            link.describe_map(f"m{number}")
        visit(link, "m0")
        # Each open map has two.
        assert link.describe_server().descriptor_count - before <= 2 * 66
        until(lambda: link.describe_server().descriptor_count <= before)
        assert voxhub("check", tmp_path / "m0.voxhub").stdout == "The map is sound\n"
        assert link.describe_map("m0").trajectories[0].frame_count == 1


@pytest.mark.parametrize(
    ("restamp", "lost"),
    [
        (lambda i, ns: ns + 3600 * 10**9 * (i == 8), 1),
        (lambda i, ns: ns * (i != 8), 1),
        (lambda i, ns: ns - 60 * 10**9 * (i >= 8), 2),
    ],
)
def test_a_wrong_stamp_costs_the_frames_concerned(clip, tmp_path, capfd, restamp, lost):
    recording, poses = Recording(clip), []
    for images in (recording.depths, recording.colors):
        images[:] = [(restamp(i, ns), path) for i, (ns, path) in enumerate(images)]
    with server(tmp_path) as process, vh.connect(process.address) as link:
        with link.robot("m", recording.sensors(), replay=True, on_pose=poses.append) as robot:
            list(recording.play(robot))
        link.refine_map("m")
        path = link.read_trajectory("m", 1)
    assert [pose.state for pose in poses] == [vh.TrackingState.TRACKING] * (20 - lost)
    truth = np.loadtxt(clip / "groundtruth.txt")[:, 1:4]
    way_m = np.linalg.norm(path.map_T_cameras[-1, :3, 3] - path.map_T_cameras[0, :3, 3])
    assert way_m == pytest.approx(np.linalg.norm(truth[19] - truth[0]), abs=0.01)
    assert "is told: frame 9 is refused: the stamp" in capfd.readouterr().err


def test_a_stray_stamp_in_a_list_is_skipped_and_the_summary_says_so(clip):
    lines = (clip / "depth.txt").read_text().splitlines()
    lines[8] = "0 " + lines[8].split()[1]
    (clip / "depth.txt").write_text("\n".join(lines))
    (clip / lines[3].split()[1]).unlink()
    voxhub("map", clip, "--out", clip / "out")
    stray, missing = summary(clip / "out")["warnings"]
    assert "depth.txt:9: the stamp 0.000000 is far from all others" in stray
    assert summary(clip / "out")["robots"][0]["warnings"] == [missing]
    assert summary(clip / "out")["frames"] == 18


def test_a_name_stays_text_and_an_export_names_what_it_leaves_out(tmp_path):
    name = "a\x1b[2J\ntrajectory 9: é"
    with server(tmp_path) as process, vh.connect(process.address) as link:
        for _ in range(2):
            visit(link, "m", name=name, options={"backend.loop_closure": False})
    file = tmp_path / "m.voxhub"
    assert "'a\\x1b[2J\\ntrajectory 9: é'" in voxhub("info", file).stdout
    assert json.loads(voxhub("info", file, "--json").stdout)["trajectories"][0]["robot"] == name
    assert "leaves out component 2" in voxhub("export", file, "-o", tmp_path / "a.ply").stderr
    assert voxhub("export", file, "-o", tmp_path / "a.ply", "--component", 1).stderr == ""
