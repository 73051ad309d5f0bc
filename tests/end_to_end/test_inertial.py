"""IMU preintegration on a real flight, and the whole estimator through a blind second."""

import subprocess

import gtsam
import numpy as np
import pytest
import scipy.linalg
from program import BUILD, TIMEOUT_S, rows, summary, voxhub
from recordings import matrix, stamp_ns
from scipy.spatial.transform import Rotation

# EuRoC gives these for its ADIS16448.
GYROSCOPE_DENSITY, ACCELEROMETER_DENSITY = 1.6968e-4, 2e-3
SECOND_NS = 10**9


@pytest.fixture(scope="module")
def flight(data):
    """Yields for each second its stamp, its true first and last state, and our prediction."""
    lines = [
        line.split(",") for line in (data / "euroc_imu/state.csv").read_text().splitlines()[1:]
    ]
    truth = {int(line[0]): np.array(line[1:], float) for line in lines}
    last_ns = stamp_ns(rows(data / "euroc_imu/imu.txt")[-1][0])
    starts = [
        ns for ns in list(truth)[::40] if ns + SECOND_NS in truth and ns + SECOND_NS < last_ns
    ]
    assert len(starts) > 30
    noise = map(str, (GYROSCOPE_DENSITY, ACCELEROMETER_DENSITY))
    printed = subprocess.check_output(
        [BUILD / "voxhub_preintegrate", data / "euroc_imu/imu.txt", *noise],
        input="".join(f"{ns} {ns + SECOND_NS} {' '.join(map(str, truth[ns]))}\n" for ns in starts),
        text=True,
        timeout=TIMEOUT_S,
    )
    ours = np.loadtxt(printed.splitlines())
    return [
        (ns, truth[ns], truth[ns + SECOND_NS], row) for ns, row in zip(starts, ours, strict=True)
    ]


def test_preintegration_stays_within_5_cm_of_a_real_flight_after_a_second(flight):
    errors = [np.linalg.norm(ours[:3] - end[:3]) for _, _, end, ours in flight]
    assert np.sqrt(np.mean(np.square(errors))) <= 0.05


def test_preintegration_agrees_with_gtsam_in_mean_and_covariance(flight, data):
    samples = rows(data / "euroc_imu/imu.txt")
    stamps = np.array([stamp_ns(row[0]) for row in samples])
    readings = np.array([row[1:] for row in samples], float)
    noise = gtsam.PreintegrationParams.MakeSharedU(9.81)
    noise.setGyroscopeCovariance(GYROSCOPE_DENSITY**2 * np.eye(3))
    noise.setAccelerometerCovariance(ACCELEROMETER_DENSITY**2 * np.eye(3))
    noise.setIntegrationCovariance(np.zeros((3, 3)))
    # GTSAM takes Euler steps, so it gets the same interpolated readings in much smaller ones.
    steps = 2000
    times_s = (np.arange(steps) + 0.5) / steps
    for start_ns, state, _, ours in flight:
        bias = gtsam.imuBias.ConstantBias(state[13:16], state[10:13])
        theirs = gtsam.PreintegratedImuMeasurements(noise, bias)
        fine = np.column_stack(
            [np.interp(times_s, (stamps - start_ns) / 1e9, c) for c in readings.T]
        )
        for reading in fine:
            theirs.integrateMeasurement(reading[3:], reading[:3], 1 / steps)
        rotation = gtsam.Rot3(Rotation.from_quat(state[3:7], scalar_first=True).as_matrix())
        end = theirs.predict(gtsam.NavState(rotation, state[:3], state[7:10]), bias)

        # These are small beside what the IMU's own errors do in a second.
        assert np.linalg.norm(ours[:3] - end.position()) < 0.002
        assert np.linalg.norm(end.attitude().logmap(gtsam.Rot3.Expmap(ours[3:6]))) < 2e-4
        assert np.linalg.norm(ours[6:9] - end.velocity()) < 0.004

        # Its rotation error is that of the rotation vector, and ours multiplies on the right.
        change = np.eye(9)
        change[:3, :3] = gtsam.Rot3.ExpmapDerivative(gtsam.Rot3.Logmap(theirs.deltaRij()))
        covariance = change @ theirs.preintMeasCov() @ change.T
        ratios = scipy.linalg.eigvalsh(ours[9:].reshape(9, 9), covariance)
        assert ratios == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_late_imu_carries_a_swinging_camera_through_a_blind_second(seed, tmp_path):
    recording, out = tmp_path / "swing", tmp_path / "out"
    flags = ("--width", 200, "--seconds", 6.5, "--seed", seed, "--no-flaws")
    voxhub("simulate", "swing", "--out", recording, *flags)
    voxhub("map", recording, "--out", out, "--no-refine")
    truth, live = (
        np.array([matrix(row[1:]) for row in rows(path)])
        for path in (recording / "groundtruth.txt", out / "trajectory_live.txt")
    )
    blind = slice(150, 180)
    assert np.linalg.norm(np.diff(truth[blind, :3, 3], axis=0), axis=1).sum() > 0.6
    # The two trajectories are made to meet at the last frame before.
    placed = truth[blind.start - 1] @ np.linalg.inv(live[blind.start - 1]) @ live
    errors = np.linalg.norm(placed[:, :3, 3] - truth[:, :3, 3], axis=1)
    assert errors.max() <= 0.03
    robot = summary(out)["robots"][0]
    assert robot["lost_frames"] + robot["odometry_only_frames"] == 30
    assert robot["imu_clock_offset_s"] == pytest.approx(0.025, abs=0.003)
