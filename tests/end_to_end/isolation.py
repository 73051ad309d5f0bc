"""Keeps a test off the machine's networks."""

import inspect
import os
import socket
import subprocess
import sys

import pytest
from program import TIMEOUT_S

UNSHARE = ("unshare", "--map-root-user", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "sh")


def in_loopback_namespace(test):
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
            command, env=os.environ | {"VOXHUB_ISOLATED": "1"}, check=True, timeout=TIMEOUT_S
        )

    return from_outside
