"""Keeps a test off the machine's networks."""

import inspect
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from program import TIMEOUT_S

UNSHARE = ("unshare", "--map-root-user", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "sh")


def in_loopback_namespace(test, environment=dict):
    """Runs the test in a pytest of its own, in a network namespace with nothing but loopback."""
    if os.environ.get("VOXHUB_ISOLATED"):
        assert [name for _, name in socket.if_nameindex()] == ["lo"]
        return test

    def from_outside(tmp_path):
        probe = subprocess.run([*UNSHARE, "true"], capture_output=True, text=True)
        if probe.returncode != 0:
            pytest.skip(f"cannot make a network namespace: {probe.stderr}")
        name = f"{inspect.getfile(test)}::{test.__name__}"
        command = [
            *UNSHARE,
            sys.executable,
            "-m",
            "pytest",
            "--basetemp",
            tmp_path / "inside",
            name,
        ]
        subprocess.run(
            command,
            env=os.environ | environment() | {"VOXHUB_ISOLATED": "1"},
            check=True,
            timeout=TIMEOUT_S,
        )

    return from_outside


def with_real_ros(test):
    """The test is isolated as above, and has the environment that ROS 2's setup script gives."""

    def environment():
        if not (prefix := os.environ.get("VOXHUB_TEST_ROS")):
            pytest.skip("real ROS 2 is not tested: VOXHUB_TEST_ROS is not set; tools/test sets it")
        (packages,) = Path(prefix).glob("lib/python3*/site-packages")
        return {
            "AMENT_PREFIX_PATH": prefix,
            "LD_LIBRARY_PATH": ":".join(map(str, [f"{prefix}/lib", *packages.glob("ros_*.libs")])),
            "PYTHONPATH": str(packages),
            "ROS_DOMAIN_ID": "31",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        }

    return in_loopback_namespace(test, environment)
