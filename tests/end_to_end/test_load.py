"""`voxhub load` and the metrics. No test here depends on how fast the machine is."""

import json
import re
import urllib.request
from xml.etree import ElementTree

import numpy as np
import pytest
from program import failure, rows, server, until, voxhub

import voxhub as vh


@pytest.fixture
def load(tmp_path):
    def run(recording, *flags):
        printed = voxhub("load", recording, "--server", process.address, "--out", tmp_path, *flags)
        return json.loads((tmp_path / "load.json").read_text()), printed

    with server(tmp_path / "maps") as process:
        run.address = process.address
        yield run


def test_every_frame_is_accounted_for_and_the_maps_are_gone(load, drive, tmp_path):
    report, printed = load(
        drive, "--robots", 3, "--maps", 2, "--viewers", 1, "--planners", 1, "--seconds", 5
    )
    (trial,) = report["trials"]
    # Forth for 3.9 s, and then back.
    assert [robot["frames"] for robot in trial["robots"]] == [51] * 3
    assert trial["latency"]["answers"] + trial["skipped_frames"] == 153
    assert (
        0 < trial["latency"]["p50_ms"] <= trial["latency"]["p99_ms"] <= trial["latency"]["max_ms"]
    )
    assert trial["worst_ate_rmse_m"] < 0.03 and trial["server"]["peak_memory_mb"] > 30
    assert trial["viewers"]["answers"] > 0 and trial["planners"]["answers"] > 0
    assert printed.stdout.splitlines()[1].split()[:2] == ["3", f"{trial['poses_per_second']:.1f}"]
    assert len(ElementTree.parse(tmp_path / "load.svg").findall(".//{*}polyline")) == 4
    assert list((tmp_path / "maps").iterdir()) == []


def test_the_server_accepts_the_colours_stamps_on_the_way_forth_and_back(load, tmp_path):
    recording = tmp_path / "room"
    voxhub("simulate", "room", "--out", recording, "--width", 80, "--seconds", 0.3)
    assert rows(recording / "rgb.txt")[-1][0] != rows(recording / "depth.txt")[-1][0]
    assert "colour's stamp" not in load(recording, "--seconds", 0.6)[1].stderr


def test_a_slow_link_delays_each_pose(load, clip):
    (plain,) = load(clip, "--map", "kept", "--lossless")[0]["trials"]
    bits = 1e6 * plain["image_mbit_per_second"] * plain["seconds"] / plain["latency"]["answers"]
    (far,) = load(clip, "--round-trip", 300, "--jitter", 20)[0]["trials"]
    assert far["latency"]["p50_ms"] >= 300
    (narrow,) = load(clip, "--bandwidth", 0.5, "--lossless")[0]["trials"]
    assert narrow["latency"]["p50_ms"] >= 0.8 * 1000 * bits / 0.5e6
    assert voxhub("list", "--server", load.address).stdout == "kept\n"


def test_robots_share_a_link_that_loses_packets_stalls_and_changes(load, drive):
    link = ["--bandwidth", "0.5,1", "--period", 1, "--stall", 300, "--loss", 5, "--round-trip", 20]
    (trial,) = load(drive, "--robots", 3, "--shared", *link)[0]["trials"]
    assert all(robot["latency"]["answers"] > 0 for robot in trial["robots"])
    assert trial["latency"]["max_ms"] > 200 and trial["worst_ate_rmse_m"] < 0.05
    assert "shorter than" in failure("load", drive, "--server", load.address, "--stall", 5000)


def test_a_ramp_ends_at_its_limit_or_at_the_first_that_is_too_slow(load, drive):
    # Four frames always find room in the queue.
    flags = ["--robots", 3, "--ramp", "--seconds", 0.35]
    report, _ = load(drive, *flags, "--max-latency", 100_000)
    assert [trial["robot_count"] for trial in report["trials"]] == [1, 2, 3]
    assert report["robots_carried"] == 3
    report, _ = load(drive, *flags, "--max-latency", 50, "--round-trip", 60)
    assert (len(report["trials"]), report["robots_carried"]) == (1, 0)


def test_the_metrics_follow_a_robot_and_forget_it(tmp_path):
    with (
        server(tmp_path, "--metrics", "127.0.0.1:0") as process,
        vh.connect(process.address) as link,
    ):
        url = next(line for line in process.stdout if "metrics are at" in line).split()[-1]

        def scrape():
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                return {
                    name: float(value)
                    for name, value in re.findall(r"^(\w.*) (\S+)$", page.read().decode(), re.M)
                }

        sensors, seen = vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15)), []
        with link.robot(
            "hall", sensors, name='R"2', replay=True, on_dropped=lambda _: seen.append(scrape())
        ) as robot:
            for stamp in (1, 2, 2):
                robot.send_frame(
                    stamp, np.full((30, 40), 2000 + stamp, np.uint16), map_T_camera=np.eye(4)
                )
            until(lambda: seen)
        series = 'voxhub_robot_frames_total{map="hall",result="%s",robot="R\\"2",stream="1"}'
        assert [seen[0][series % result] for result in ("tracking", "refused", "lost")] == [2, 1, 0]
        assert seen[0]['voxhub_stage_seconds_count{stage="fuse"}'] == 2
        assert seen[0]['voxhub_map_submaps{map="hall"}'] == 1
        assert seen[0]["process_resident_memory_bytes"] > 1e7
        until(lambda: not any("voxhub_robot" in name for name in scrape()))
        assert "in use" in failure(
            "serve",
            "--data",
            tmp_path / "b",
            "--listen",
            "127.0.0.1:0",
            "--metrics",
            url.split("/")[2],
        )
    assert "anyone could read the metrics" in failure(
        "serve", "--data", tmp_path, "--listen", "127.0.0.1:0", "--metrics", "[::ffff:127.0.0.1]:0"
    )
