"""The live bridge, over Cyclone DDS in a network namespace of its own."""

import contextlib
import os
import select
import subprocess

import numpy as np
import pytest
from isolation import in_loopback_namespace
from program import TIMEOUT_S, server, until
from recordings import Recording, matrix
from ros_messages import ROS2, Messages
from ros_peer import Peer

DOMAIN = 30


@contextlib.contextmanager
def bridge(folder, number, *flags):
    environment = os.environ | {"ROS_DOMAIN_ID": str(number), "ROS_LOCALHOST_ONLY": "1"}
    with server(folder) as maps:
        command = ["voxhub-ros", "bridge", "--server", maps.address, "--map", "m", *flags]
        with subprocess.Popen(
            command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as process:
            try:
                yield process
            finally:
                process.kill()


def pose_of(position, q):
    return matrix([position.x, position.y, position.z, q.x, q.y, q.z, q.w])


@in_loopback_namespace
def test_a_robot_gets_its_pose_its_tf_and_a_grid(drive, tmp_path):
    recording, peer = Recording(drive), Peer(DOMAIN)
    recording.imu = []
    events = sorted(
        Messages(ROS2).of_robot(recording, color="rgb8"), key=lambda e: (e[0], "image" in e[1])
    )
    stamps = [stamp for stamp, _ in recording.depths]
    poses = peer.reader("/voxhub/pose", "PoseWithCovarianceStamped")
    tf = peer.reader("/tf", "TFMessage")
    with bridge(tmp_path, DOMAIN, "--grid-period", "0.2") as process:

        def idle():
            for stamp, topic, make in events:
                if stamp <= stamps[0]:
                    peer.publish(topic, make())
            assert process.poll() is None, process.stderr.read()
            return select.select([process.stdout], [], [], 0.2)[0]

        until(idle)
        assert "/camera/depth/image, /camera/color/image, /odom" in process.stdout.readline()
        answers = {}

        def answered(stamp):
            for m in poses.take(100):
                answers[m.header.stamp.sec * 10**9 + m.header.stamp.nanosec] = m
            return stamp in answers

        for stamp, topic, make in events:
            if stamp > stamps[0] or topic == "/odom":
                peer.publish(topic, make())
                if topic == "/camera/color/image":
                    until(lambda s=stamp: answered(s))
        edges = [m.transforms[0] for m in tf.take(1000)]
        grids = peer.reader("/map", "OccupancyGrid", latched=True)
        (grid, *_) = until(
            lambda: [g for g in grids.take(9) if g.header.stamp == answers[stamps[-1]].header.stamp]
        )
        process.terminate()
        assert process.wait(TIMEOUT_S) == 0

    # The odometry starts in the world's frame, so the map is in that too.
    truth = {
        stamp: matrix(row) @ np.linalg.inv(recording.mount("base_T_camera"))
        for stamp, row in recording.table("groundtruth.txt")
    }
    for stamp in stamps[1:]:
        placed = answers[stamp].pose
        assert pose_of(placed.pose.position, placed.pose.orientation) == pytest.approx(
            truth[stamp], abs=0.03
        )
        assert np.linalg.eigvalsh(np.reshape(placed.covariance, (6, 6))).min() > 0
    edge = edges[-1]
    assert (edge.header.frame_id, edge.child_frame_id) == ("map", "odom")
    stamp = stamps[-1]
    assert pose_of(edge.transform.translation, edge.transform.rotation) @ dict(recording.odometry)[
        stamp
    ] == pytest.approx(truth[stamp], abs=0.03)
    cells = np.reshape(grid.data, (grid.info.height, grid.info.width))
    ys = grid.info.origin.position.y + grid.info.resolution * (np.indices(cells.shape)[0] + 0.5)
    assert np.median(np.abs(ys[cells == 100])) == pytest.approx(1.2, abs=0.12)
    assert (cells == 0).sum() > 500 and np.quantile(np.abs(ys[cells == 0]), 0.99) < 1.2


@in_loopback_namespace
def test_it_says_what_it_waited_for(tmp_path):
    peer = Peer(DOMAIN)
    peer.publish("/odom", Messages(ROS2).odometry(1, np.eye(4)))
    with bridge(tmp_path, DOMAIN, "--wait", "4") as process:
        assert process.wait(TIMEOUT_S) == 1
        last = process.stderr.read().splitlines()[-1]
    assert last.startswith("voxhub-ros: no depth: ") and "/odom (nav_msgs/msg/Odometry)" in last
