"""The Python client's copy of a costmap, from a real server."""

import shutil

import numpy as np
import pytest
from faults import Proxy
from program import server, until
from scipy import ndimage

import voxhub as vh


@pytest.fixture(scope="module")
def maps(drive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    shutil.copy(drive.parent / "out/map.voxhub", folder)
    with server(folder) as process:
        yield process


@pytest.mark.parametrize("resolution_m", [0.05, 0.1])
def test_distances_agree_with_scipy_and_with_the_servers_answers(maps, resolution_m):
    region = [[-1, -2, -0.5], [9, 2, 2.7]]
    with (
        vh.connect(maps.address) as connection,
        connection.watch_costmap(
            "map", region, with_distance_field=True, resolution_m=resolution_m
        ) as watch,
    ):
        costmap = watch.latest
        points = np.random.default_rng(1).uniform([2, -1, 0.2], [5, 1, 1], (2000, 3))
        asked = connection.query_points("map", points, max_distance_m=1, resolution_m=resolution_m)
    for grid in (costmap.plane, costmap.field):
        assert grid.cell_size_m == resolution_m
        exact = ndimage.distance_transform_edt(grid.occupancy != vh.Occupancy.OCCUPIED)
        # What lies beyond the region counts for the server too.
        inner = (..., slice(round(1 / resolution_m), -round(1 / resolution_m)))
        assert grid.distances_m[inner] == pytest.approx(
            np.minimum(resolution_m * exact[inner], 1), abs=0.005
        )
    local = costmap.in_space(points)
    free = asked.occupancy == vh.Occupancy.FREE
    assert free.mean() > 0.8
    assert np.abs(local.distances_m - asked.distances_m)[free].max() < resolution_m
    assert np.median((local.gradients * asked.gradients).sum(axis=1)[free]) > 0.95
    outside = costmap.in_plane([[100, 0]])
    assert (outside.occupancy[0], outside.distances_m[0]) == (vh.Occupancy.UNKNOWN, 0)


def test_a_watch_outlasts_a_cut_and_follows_its_region(maps):
    proxy = Proxy(int(maps.address.split(":")[-1]))
    with (
        vh.connect(f"127.0.0.1:{proxy.port}") as connection,
        connection.watch_costmap("map", [[-9, -1, 0], [-8, 1, 1]]) as watch,
    ):
        assert watch.latest.in_plane([[3, 0]]).occupancy[0] == vh.Occupancy.UNKNOWN
        proxy.cut()
        watch.set_region([[2, -2, 0], [4, 2, 1]])
        until(lambda: watch.latest.in_plane([[3, 0]]).occupancy[0] == vh.Occupancy.FREE)
        assert watch.error is None
        with pytest.raises(vh.NotFoundError, match="attic"):
            connection.watch_costmap("attic", [[2, -2, 0], [4, 2, 1]])
    proxy.close()
