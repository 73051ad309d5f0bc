"""Kills, cuts, a full disk, and files that must be left alone."""

import contextlib
import json
import resource
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

import faults
import pytest
from program import BUILD, TIMEOUT_S, failure, rows, server, voxhub


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "loop"
    voxhub("simulate", "loop", "--out", folder, "--width", 240, "--rate", 8)
    return folder


@contextlib.contextmanager
def replaying(recording, process, out, frames, *flags):
    """Yields a robot once the server has that many of its frames."""
    remote = ["--server", process.address, "--map", "m"]
    voxhub("create", *remote)
    command = [BUILD / "voxhub", "replay", recording, "--out", out, *remote, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as robot:
        try:
            while robot.poll() is None and frame_count(*remote) < frames:
                time.sleep(0.05)
            yield robot
        finally:
            robot.kill()


def frame_count(*source):
    trajectories = json.loads(voxhub("info", *source, "--json").stdout)["trajectories"]
    return sum(trajectory["frames"] for trajectory in trajectories)


def query(file, sql):
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        return database.execute(sql).fetchall()


def test_kills_and_cuts_lose_nothing_and_cost_under_a_centimetre(loop, tmp_path):
    unbroken = faults.replay(loop, tmp_path / "unbroken", [], 0)
    broken = faults.replay(loop, tmp_path / "broken", ["mute", *["kill"] * 6, "cut", "cut"], 1)
    assert broken.messages.count("resumed after frame") >= 4
    assert broken.after_loops >= 1
    assert broken.error_m <= unbroken.error_m + 0.01
    assert query(tmp_path / "broken/m.voxhub", "PRAGMA integrity_check") == [("ok",)]


def test_a_killed_server_has_what_it_stored_and_its_robot_gives_up(room, tmp_path):
    file = tmp_path / "m.voxhub"
    with server(tmp_path) as process, replaying(room, process, tmp_path, 20, "--wait", "1") as r:
        process.kill()
        assert "gave up after 1s" in r.communicate(timeout=TIMEOUT_S)[1]
    assert frame_count(file) >= 20
    assert " free " in voxhub("query", file, "--point", "0.7 0 -0.1").stdout


def test_a_stopped_server_stores_its_open_submaps(room, tmp_path):
    with server(tmp_path) as process, replaying(room, process, tmp_path, 20, "--wait", "0") as r:
        process.terminate()
        assert process.wait(TIMEOUT_S) == 0
        assert "lost the server" in r.communicate(timeout=TIMEOUT_S)[1]
    assert query(tmp_path / "m.voxhub", "SELECT count(DISTINCT submap) FROM grids") == [(1,)]
    assert not (tmp_path / "m.voxhub-journal").exists()


def test_a_full_disk_refuses_frames_serves_readers_and_loses_nothing(room, clip, tmp_path):
    with server(tmp_path / "maps") as process:
        remote = ["--server", process.address, "--map", "m"]
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1_500_000, resource.RLIM_INFINITY))
        assert "the disk is full" in failure("replay", room, *remote, "--out", tmp_path)
        assert "the disk is full" in failure("replay", clip, *remote, "--out", tmp_path)
        stored = frame_count(*remote)
        assert 0 < stored < len(rows(room / "depth.txt"))
        assert " free " in voxhub("query", *remote, "--point", "0.7 0 -0.1").stdout
        voxhub("render", *remote, "--pose", "0 0 0 -0.5 0.5 -0.5 0.5", "-o", tmp_path / "a.png")
        voxhub("export", *remote, "-o", tmp_path / "a.ply")

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        deadline = time.monotonic() + TIMEOUT_S
        while frame_count(*remote) == stored and time.monotonic() < deadline:
            time.sleep(0.1)
        voxhub("replay", clip, *remote, "--out", tmp_path)
    assert query(
        tmp_path / "maps/m.voxhub", "SELECT count(*) = max(frame) FROM poses GROUP BY trajectory"
    ) == [(1,), (1,)]


def test_a_server_leaves_alone_the_files_that_it_refuses(mapped_room, clip, tmp_path):
    folder, whole = tmp_path / "maps", (mapped_room / "map.voxhub").read_bytes()
    folder.mkdir()
    contents = {"cut": whole[:-100], "text": b"hello", "newer": whole, "map": whole}
    for name, content in contents.items():
        (folder / f"{name}.voxhub").write_bytes(content)
    query(folder / "newer.voxhub", "PRAGMA user_version = 3")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    causes = {"cut": "truncated", "text": "not a voxhub map", "newer": "version 3", "map": "in use"}
    with server(folder) as first, server(folder) as second:
        voxhub("info", "--server", first.address, "--map", "map")
        for name, cause in causes.items():
            remote = ["--server", second.address, "--map", name]
            assert cause in failure("replay", clip, *remote, "--out", tmp_path)
            assert cause in failure("delete", *remote)
        assert "in use" in failure("map", clip, "--out", folder, "--overwrite")
        assert "in use" in failure(
            "export", mapped_room / "map.voxhub", "-o", folder / "map.voxhub"
        )
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_damaged_grid_is_reported_and_rebuilt(mapped_room, tmp_path):
    file = Path(shutil.copy(mapped_room / "map.voxhub", tmp_path))
    ((grid,),) = query(file, "SELECT content FROM grids WHERE part = 1 AND submap = 1")
    content = bytearray(file.read_bytes())
    content[content.index(grid[-40:-20])] ^= 4
    file.write_bytes(content)
    result = voxhub("export", file, "-o", tmp_path / "mesh.ply")
    assert "submap 1 is rebuilt from its keyframes" in result.stderr
    sizes = [(folder / "mesh.ply").stat().st_size for folder in (tmp_path, mapped_room)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1)


def test_a_map_larger_than_the_budget_stays_within_it_and_is_the_same(loop, tmp_path):
    peaks = {}
    for budget in ("350MB", "8GB"):
        with server(tmp_path / budget, "--memory", budget) as process:
            remote = ["--server", process.address, "--map", "m"]
            voxhub("replay", loop, *remote, "--out", tmp_path / budget, "--no-refine")
            voxhub("export", *remote, "-o", tmp_path / budget / "mesh.ply")
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks[budget] = 1024 * int(status.split("VmHWM:")[1].split()[0])
    assert peaks["350MB"] <= 1.2 * 350e6 < peaks["8GB"]
    for name in ("trajectory.txt", "mesh.ply"):
        assert (tmp_path / "350MB" / name).read_bytes() == (tmp_path / "8GB" / name).read_bytes()
