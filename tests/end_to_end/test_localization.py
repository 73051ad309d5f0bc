"""A robot localizes among the look-alike corridors of `twins`, with a camera that has flaws."""

import numpy as np
import pytest
from localization import Site, summary
from PIL import Image
from program import rows, server, voxhub
from recordings import matrix, positions
from scipy.spatial.transform import Rotation

import voxhub as vh

TRACKING = vh.TrackingState.TRACKING


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("twins"), "--width", 200, "--flaws")
    yield site
    site.close()


def test_no_cold_start_is_wrong_and_in_a_corridor_it_says_ambiguous(site):
    outcomes = site.cold_starts(50, 7)
    assert summary(outcomes)["wrong_poses"] == 0
    fixed = [outcome for outcome in outcomes if outcome.frames_to_fix()]
    assert len(fixed) >= 25
    assert min(outcome.frames_to_fix() for outcome in fixed) > 1
    for outcome in fixed:
        sigma_m = np.sqrt(np.linalg.eigvalsh(outcome.poses[-1].covariance[:3, :3]))
        assert sigma_m.min() > 0.005 and outcome.errors_m[-1] < 5 * sigma_m.max()
    assert outcomes[0].poses[-1].reason == vh.TrackingReason.AMBIGUOUS
    assert outcomes[0].poses[-1].state == vh.TrackingState.LOST


def test_motion_settles_which_corridor_it_is(site):
    outcome = site.localize(range(100), until_fix=True)
    assert outcome.frames_to_fix() and outcome.errors_m[-1] < 0.1


def test_fifty_link_cuts_never_move_it(site):
    figures = summary([site.link_cuts(50)])
    assert figures["wrong_poses"] == 0 and figures["tracking_share"] > 0.9


def test_a_rough_hint_places_it_within_five_frames(site):
    figures = summary([*site.hinted_starts(8, has_color=True)])
    assert figures["fixed"] == 8 and figures["largest_error_m"] < 0.1


def test_a_hint_needs_no_colour_unless_the_view_is_of_one_flat_wall(site):
    outcomes = [*site.hinted_starts(8, has_color=False)]
    assert summary(outcomes)["largest_error_m"] < 0.1
    for frames, outcome in zip(site.spread(8, 5), outcomes, strict=True):
        _, [name] = site.visit.depths[frames[0]]
        farthest = np.asarray(Image.open(site.visit.folder / name)).max()
        sees_along_a_corridor = farthest / site.visit.sensors.depth_units_per_m > 3
        assert bool(outcome.frames_to_fix()) == sees_along_a_corridor, frames


@pytest.mark.parametrize(("before", "after"), [(10, 150), (140, 175), (150, 30)])
def test_it_notices_being_carried_away(site, before, after):
    frames = [*range(before, before + 6), *range(after, after + 10)]
    outcome = site.localize(frames, site.truth[before], carried_at=after)
    states = [pose.state for pose in outcome.poses]
    assert states[5] == TRACKING and vh.TrackingState.LOST in states[6:]
    assert summary([outcome])["wrong_poses"] == 0


def test_a_robot_that_maps_without_colour_joins_the_map_at_its_initial_pose(tmp_path):
    room = tmp_path / "room"
    voxhub("simulate", "room", "--out", room, "--width", 200, "--rate", 10, "--no-flaws")
    with server(tmp_path) as maps:
        flags = ("--server", maps.address, "--map", "m", "--no-refine")
        voxhub("replay", room, *flags, "--out", tmp_path / "first")
        (room / "rgb.txt").unlink()
        (room / "depth.txt").write_text(
            "".join(" ".join(row) + "\n" for row in rows(room / "depth.txt")[40:60])
        )
        start = np.array(rows(tmp_path / "first/trajectory.txt")[40][1:], float)
        hint = matrix(start) @ matrix([0.3, 0, 0.2, 0, 0.1, 0, 0.995])
        numbers = " ".join(map(str, [*hint[:3, 3], *Rotation.from_matrix(hint[:3, :3]).as_quat()]))
        voxhub("replay", room, *flags, "--out", tmp_path / "second", "--initial-pose", numbers)
        with vh.connect(maps.address) as connection:
            assert {each.component for each in connection.describe_map("m").trajectories} == {1}
    first, second = (positions(tmp_path / name / "trajectory.txt") for name in ("first", "second"))
    assert np.abs(second - first[40:60]).max() < 0.05
