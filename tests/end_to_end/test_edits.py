"""Dropping, quarantine, erasing, loops by hand, and undoing each of them."""

import json
import shutil
import sqlite3
import subprocess
import time

import numpy as np
import pytest
from program import BUILD, failure, rows, server, until, voxhub
from recordings import Recording, matrix
from resampling import cut
from sites import share_near, vertices

import voxhub as vh

CAMERA = ("--width", 160, "--rate", 6, "--no-flaws")
# In `corridor`, a cupboard and the wall behind it.
BOX = np.array([[2.0, -1.5, 0.2], [4.0, -0.5, 2.0]])


class Served:
    """A map called `site`, on a server of its own."""

    def __init__(self, folder, address):
        self.folder, self.address = folder, address
        self.flags = ("--server", address, "--map", "site")
        self.link = vh.connect(address)
        self.site = self.link.site("site", author="ada")

    def surface(self, *flags):
        return vertices(*self.flags, *flags, mesh=self.folder / "surface.ply")

    def replay(self, recording, *flags):
        return voxhub("replay", recording, *self.flags, "--out", self.folder / "out", *flags)

    def positions(self, trajectory_id):
        return self.link.read_trajectory("site", trajectory_id).map_T_cameras[:, :3, 3]

    def standings(self):
        return [stream.standing.name for stream in self.site.describe().streams]

    def components(self):
        return [t.component for t in self.link.describe_map("site").trajectories]


@pytest.fixture
def empty(tmp_path):
    with server(tmp_path) as process:
        served = Served(tmp_path, process.address)
        with served.link:
            yield served
        assert "sound" in voxhub("check", *served.flags).stdout


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """Its map is in `out`, and `off.txt` has its poses 0.8 m to the left."""
    folder = tmp_path_factory.mktemp("corridor")
    voxhub("simulate", "corridor", "--out", folder, *CAMERA, "--seconds", 10)
    voxhub("map", folder, "--out", folder / "out")
    off = [
        [*row[:2], str(float(row[2]) + 0.8), *row[3:]] for row in rows(folder / "groundtruth.txt")
    ]
    (folder / "off.txt").write_text("".join(" ".join(row) + "\n" for row in off))
    return folder


@pytest.fixture
def served(corridor, tmp_path, empty):
    shutil.copy(corridor / "out/map.voxhub", tmp_path / "site.voxhub")
    return empty


def assert_same(surface, other, share=0.98):
    assert share_near(surface, other) >= share
    assert share_near(other, surface) >= share


def inside(points, box=BOX, margin_m=0.03):
    return ((points > box[0] + margin_m) & (points < box[1] - margin_m)).all(axis=1)


def test_a_stream_that_contradicts_the_map_is_kept_out_until_it_is_accepted(served, corridor):
    before = served.surface()
    said = served.replay(corridor, "--poses", corridor / "off.txt").stderr
    assert "quarantined" in said
    assert served.standings() == ["NORMAL", "QUARANTINED"]
    assert any("quarantined" in warning for warning in served.site.describe().streams[1].warnings)
    assert_same(served.surface(), before)
    assert share_near(served.surface("--component", 2), before) < 0.7

    served.site.accept(2)
    doubled = served.surface()
    assert share_near(doubled, before) < 0.85
    assert voxhub("edit", "drop", *served.flags, "--trajectory", 2).stdout.startswith("Edit 2:")
    assert_same(served.surface(), before)
    assert [t.id for t in served.link.describe_map("site").trajectories] == [1]

    served.site.undo()
    assert_same(served.surface(), doubled, 0.999)
    served.site.undo()
    assert served.standings() == ["NORMAL", "QUARANTINED"]
    assert_same(served.surface(), before)
    assert "no edit to undo" in failure("edit", "undo", *served.flags)
    history = served.site.describe().history
    assert [entry.is_undone for entry in history] == [True, True, False, False]
    assert (
        history[0].who.startswith("ada (") and abs(history[0].time.timestamp() - time.time()) < 900
    )


def test_dropping_a_stream_brings_back_what_it_cleared(empty, tmp_path):
    whole = tmp_path / "whole"
    voxhub("simulate", "rearranged", "--out", whole, *CAMERA)
    chair = np.array([[2.85, 0.15, 0.15], [3.55, 0.85, 1.0]])
    given = ("--poses", whole / "groundtruth.txt")
    empty.replay(cut(whole, tmp_path / "there", 0, 6), *given)
    before = empty.surface()
    empty.replay(cut(whole, tmp_path / "back", 9, 17), *given)
    cleared = empty.surface()
    assert inside(cleared, chair).sum() < 0.2 * inside(before, chair).sum()
    empty.site.drop(2)
    after = empty.surface()
    assert_same(after, before)
    assert share_near(before[inside(before, chair)], after) >= 0.95
    empty.site.undo()
    assert_same(empty.surface(), cleared, 0.999)


def test_dropping_a_stream_brings_back_what_was_merged_away_for_it(served, corridor):
    before = served.surface()
    served.site.set_anchor("dock", vh.pose_from([5, 0.5, 0]))
    served.replay(corridor)
    first, second = served.link.describe_map("site").trajectories
    assert second.keyframe_count < first.keyframe_count / 2
    positions = served.positions(2)
    served.site.drop(1)
    # The spares have half the width, so they show the surface less finely.
    assert share_near(before, served.surface(), 0.1) >= 0.95
    assert served.components() == [1]
    assert np.abs(served.positions(2) - positions).max() < 0.03
    dock = served.site.list_anchors()["dock"].map_T_anchor
    assert np.linalg.norm(dock[:3, 3] - [5, 0.5, 0]) < 0.03


def test_an_erased_region_stays_erased_through_a_rebuild_and_comes_back_by_undo(corridor, tmp_path):
    file = shutil.copy(corridor / "out/map.voxhub", tmp_path / "map.voxhub")

    def surface():
        return vertices(file, mesh=tmp_path / "surface.ply")

    def rebuilt_surface():
        with sqlite3.connect(file) as tables:
            tables.execute("DELETE FROM grids")
        return surface()

    before = surface()
    assert inside(before).sum() > 2000
    voxhub("edit", "erase", file, "--region", " ".join(map(str, BOX.ravel())))
    erased = surface()
    assert inside(erased).sum() == 0
    assert share_near(before[~inside(before, margin_m=-0.1)], erased, 0.02) >= 0.999
    voxhub("edit", "undo", file)
    assert np.array_equal(surface(), before)

    voxhub("edit", "erase", file, "--region", " ".join(map(str, BOX.ravel())))
    assert inside(rebuilt_surface()).sum() == 0
    voxhub("edit", "undo", file)
    assert share_near(before[inside(before)], rebuilt_surface()) >= 0.95
    assert "no surface" in failure("edit", "erase", file, "--region", "50 50 0 51 51 1")


def test_edits_work_while_a_robot_streams(empty, corridor):
    recording, poses = Recording(corridor), []
    new_origin = vh.pose_from([1, 2, 0], [0, 0, np.sin(0.4), np.cos(0.4)])
    robot = empty.link.robot("site", recording.sensors(), replay=True, on_pose=poses.append)
    with pytest.raises(vh.Error, match="dropped this stream"), robot:
        for number in recording.play(robot):
            if number in (24, 36, 52):
                until(lambda: len(poses) >= number)  # noqa: B023
            if number == 24:
                assert inside(empty.surface()).sum() > 2000
                empty.site.erase(BOX)
            elif number == 36:
                assert inside(empty.surface()).sum() == 0
                empty.site.set_origin(new_origin)
            elif number == 52:
                truth = matrix(rows(corridor / "groundtruth.txt")[number - 1][1:])
                assert np.abs(new_origin @ poses[-1].map_T_camera - truth).max() < 0.05
                empty.site.drop(1)
    assert len(empty.surface()) == 0


def test_a_kill_during_an_edit_leaves_the_map_before_or_after_it(corridor, tmp_path):
    file = tmp_path / "map.voxhub"
    erase = [BUILD / "voxhub", "edit", "erase", file, "--region", " ".join(map(str, BOX.ravel()))]

    def state():
        history = json.loads(voxhub("edit", "history", file, "--json").stdout)
        voxhub("check", file)
        with sqlite3.connect(file) as tables:
            content = [
                tables.execute(f"SELECT {columns} ORDER BY 1, 2").fetchall()
                for columns in ("* FROM grids", "frame, movers FROM keyframes", "* FROM features")
            ]
        return len(history), content

    shutil.copy(corridor / "out/map.voxhub", file)
    before = state()
    subprocess.run(erase, check=True)
    after = state()
    assert (before[0], after[0]) == (0, 1) and before[1] != after[1]
    # The journal exists just while a commit is under way.
    journal, cut_commits = tmp_path / "map.voxhub-journal", 0
    for delay_s in (0, 0, 0.001, 0.003, 0.01, 0.05):
        shutil.copy(corridor / "out/map.voxhub", file)
        with subprocess.Popen(erase) as process:
            while process.poll() is None and not journal.exists():
                pass
            time.sleep(delay_s)
            process.kill()
        cut_commits += journal.exists()
        assert state() in (before, after)
    assert cut_commits > 0


def test_two_components_are_joined_from_a_rough_pose_and_parted_again(served, corridor, tmp_path):
    later = cut(corridor, tmp_path / "later", 3, 10)
    (tmp_path / "alone.yaml").write_text("backend: {loop_closure: false, merging: false}\n")
    served.replay(later, "--options", tmp_path / "alone.yaml")
    assert served.components() == [1, 2]
    apart = served.positions(2)
    truth = np.array([matrix(row[1:]) for row in rows(corridor / "groundtruth.txt")[18:]])
    rough = vh.pose_from([0.3, -0.2, 0]) @ truth[0] @ vh.pose_from([0, 0, 0], [0, 0.1, 0, 0.995])
    with pytest.raises(vh.Error, match="fits no single place"):
        served.site.add_loop(2, vh.pose_from([0, 30, 0]) @ rough)

    def assert_joined():
        assert served.components() == [1, 1]
        assert np.linalg.norm(served.positions(2) - truth[:, :3, 3], axis=1).max() < 0.05

    assert "join components 1 and 2" in served.site.add_loop(2, rough).what
    assert_joined()
    loop = served.site.list_loops()[0]
    assert loop.residual_m < 0.03
    assert served.site.read_keyframe_picture(2, loop.ends[1].frame_number).startswith(b"\xff\xd8")

    voxhub("edit", "reject-loop", *served.flags, "--loop", loop.name)
    assert served.components() == [1, 2]
    served.link.refine_map("site")
    assert served.components() == [1, 2], "the search does not bring a rejected loop back"
    served.site.undo()
    assert_joined()
    served.site.undo()
    assert served.components() == [1, 2]
    assert np.abs(served.positions(2) - apart).max() < 0.02


def test_the_history_is_bounded_and_a_drop_that_leaves_it_is_final(served, corridor):
    served.replay(corridor, "--poses", corridor / "off.txt")
    size = (served.folder / "site.voxhub").stat().st_size
    before = served.positions(1)
    served.site.drop(2)
    for _ in range(20):
        served.site.set_origin(vh.pose_from([0.1, 0, 0], [0, 0, 0.1, 0.995]))
    assert (served.folder / "site.voxhub").stat().st_size < 0.7 * size
    for _ in range(20):
        served.site.undo()
    assert np.abs(served.positions(1) - before).max() < 1e-6
    with pytest.raises(vh.Error, match="no edit to undo"):
        served.site.undo()
    assert served.standings() == ["NORMAL", "DROPPED"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("drop", "--trajectory", 7), "no trajectory 7"),
        (("accept", "--trajectory", 1), "not quarantined"),
        (("erase", "--region", "1 2 3"), "xmin ymin"),
        (("reject-loop", "--loop", "first"), "a name such as"),
        (("reject-loop", "--loop", "1:1-1:2"), "no loop 1:1-1:2"),
        (
            ("add-loop", "--trajectory", 1, "--frame", 999, "--pose", "0 0 0 0 0 0 1"),
            "no frame 999",
        ),
        (("origin", "--pose", "0 0 0 0 0 0 0"), "--pose"),
        (("survey", "--point", "dock 1 2 3"), "no anchor 'dock'"),
        (("survey", "--point", "tag:900 1 2 3"), "no AprilTag"),
        (("survey", "--point", "tag:1 1 2"), "x y z"),
    ],
)
def test_a_bad_edit_is_named_and_changes_nothing(corridor, tmp_path, words, cause):
    file = shutil.copy(corridor / "out/map.voxhub", tmp_path / "map.voxhub")
    assert cause in failure("edit", words[0], file, *words[1:])
    assert file.read_bytes() == (corridor / "out/map.voxhub").read_bytes()
