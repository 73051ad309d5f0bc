"""The simulated cameras here are ideal. test_self_calibration.py has those with flaws."""

import os
from pathlib import Path

import pytest
import viewing
from program import require, voxhub


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("VOXHUB_DATA"):
        pytest.skip("real recordings are not tested: VOXHUB_DATA is not set")
    return Path(os.environ["VOXHUB_DATA"]).resolve()


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "room"
    voxhub("simulate", "room", "--out", folder, "--width", 320, "--no-flaws")
    return folder


@pytest.fixture(scope="session")
def mapped_room(room, tmp_path_factory):
    out = tmp_path_factory.mktemp("mapped_room")
    voxhub("map", room, "--out", out)
    return out


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """Four seconds of a robot with odometry and an IMU. Its map is in `out`."""
    folder = tmp_path_factory.mktemp("simulated") / "drive"
    flags = ("--width", 200, "--rate", 10, "--seconds", 4, "--no-flaws")
    voxhub("simulate", "blackout", "--out", folder, *flags)
    voxhub("map", folder, "--out", folder.parent / "out")
    return folder


@pytest.fixture
def clip(tmp_path):
    """Twenty small frames that a test may damage."""
    folder = tmp_path / "clip"
    voxhub("simulate", "room", "--out", folder, "--width", 160, "--seconds", 20 / 30, "--no-flaws")
    return folder


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    with viewing.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test if the page has an error, or asks anyone but its viewer."""
    with browser.new_context(viewport={"width": 900, "height": 600}) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(1000 * 120)
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda m: "THREE" in m.text and faults.append(m.text))
        page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
        yield page
        assert faults == []
