"""A damaged record is named and left out, refused by an import, and mended by a repair."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from program import failure, server, voxhub
from recordings import Recording

import voxhub as vh


def zeroed(table, column, where):
    return f"UPDATE {table} SET {column} = zeroblob(length({column})) WHERE {where}"


THIRD_KEYFRAME = "(SELECT frame FROM keyframes ORDER BY frame LIMIT 1 OFFSET 2)"
DAMAGES = {
    "the pose of frame {} of trajectory 1": zeroed(
        "poses", "submap_T_camera", f"frame = {THIRD_KEYFRAME}"
    ),
    "the pose of frame 40 of": "UPDATE poses SET state = 77 WHERE frame = 40",
    "to frame {} of": zeroed("links", "from_T_to", f"kind = 1 AND to_frame = {THIRD_KEYFRAME}"),
    "the pose of submap 1": zeroed("submaps", "map_T_submap", "id = 1"),
    "the origin of trajectory 1": zeroed("trajectories", "map_T_origin", "id = 1"),
    "an image of frame {} of": zeroed("keyframes", "depth", f"frame = {THIRD_KEYFRAME}"),
    "a grid of submap 1": zeroed("grids", "content", "submap = 1 AND part = 1"),
    "the checkpoint of trajectory 1": zeroed("bookmarks", "bookmark", "trajectory = 1"),
}


def damaged(drive, file, sql):
    """Returns the number of the third keyframe."""
    shutil.copy(drive.parent / "out/map.voxhub", file)
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        assert database.execute(sql).rowcount == 1
        return database.execute(THIRD_KEYFRAME[1:-1]).fetchone()[0]


@pytest.mark.parametrize("name", DAMAGES)
def test_a_fault_is_named_keeps_no_robot_out_and_is_repaired(drive, tmp_path, name):
    file = tmp_path / "m.voxhub"
    what = name.format(damaged(drive, file, DAMAGES[name]))
    before = file.read_bytes()
    assert what in voxhub("check", file, status=1).stdout
    assert file.read_bytes() == before
    copy = shutil.copy(file, tmp_path / "copy")
    assert "sound again" in voxhub("check", copy, "--repair").stdout
    assert voxhub("check", copy).stdout == "The map is sound\n"

    recording = Recording(drive)
    recording.depths, recording.colors = recording.depths[:5], recording.colors[:5]
    with server(tmp_path) as process, vh.connect(process.address) as link:
        with pytest.raises(vh.Error, match=what):
            link.import_map("other", file)
        with link.robot("m", recording.sensors(), replay=True) as robot:
            list(recording.play(robot))
            with pytest.raises(vh.Error, match="robots are streaming"):
                link.check_map("m", repair=True)
        link.check_map("m", repair=True)
        assert link.check_map("m") == []
        link.refine_map("m")
        path = link.read_trajectory("m", 1)
    truth = np.loadtxt(drive.parent / "out/trajectory.txt")[path.frame_numbers - 1, 1:4]
    assert len(truth) >= 39
    assert np.abs(path.map_T_cameras[:, :3, 3] - truth).max() < 0.03


def test_a_voxel_size_that_the_grids_contradict_cannot_be_repaired(drive, tmp_path):
    damaged(drive, tmp_path / "m.voxhub", "UPDATE map SET voxel_size_m = 2 * voxel_size_m")
    assert "cannot be repaired" in failure("check", tmp_path / "m.voxhub", "--repair")
