from pathlib import Path

import numpy as np
import pytest
import zstandard
from scipy.spatial.transform import Rotation, Slerp

import voxhub as vh
from voxhub import codecs, poses
from voxhub._frame_encoding import Images
from voxhub._quality_ladder import QualityLadder
from voxhub._reduction import halve_depth, round_depth

VECTORS = (Path(__file__).parents[1] / "proto/depth_vectors.txt").read_text().splitlines()


@pytest.mark.parametrize("line", [line for line in VECTORS if not line.startswith("#")])
def test_the_depth_codec_agrees_with_the_vectors_of_the_protocol(line):
    values, runs = (side.split() for side in line.split(" = "))
    pixels = np.concatenate(
        [np.arange(*map(int, v.split(":"))) if ":" in v else [int(v)] for v in values]
    ).astype(np.uint16)
    plain = b"".join(
        bytes.fromhex(run.split("*")[0]) * int([*run.split("*"), 1][1]) for run in runs
    )
    assert zstandard.decompress(codecs.compress_depth(pixels)) == plain
    assert (codecs.decompress_depth(zstandard.compress(plain), len(pixels), 1) == pixels).all()


def test_the_depth_codec_returns_every_image_and_outlives_any_damage():
    random = np.random.default_rng(1)
    for _ in range(200):
        height, width = random.integers(1, 250, 2)
        steps = random.integers(0, 2 ** random.integers(1, 17), (height, 2 * width))
        depth = steps.cumsum(axis=1).astype(random.choice(["<u2", ">u2"]))[:, ::2]
        packed = bytearray(codecs.compress_depth(depth))
        assert (codecs.decompress_depth(packed, width, height) == depth).all()
        for damaged, size in ((packed[:-1], width), (packed, width + 1)):
            with pytest.raises(vh.InvalidArgumentError, match="damaged"):
                codecs.decompress_depth(damaged, size, height)
        packed[random.integers(len(packed))] ^= 1 << random.integers(8)
        try:
            assert codecs.decompress_depth(packed, width, height).shape == depth.shape
        except vh.InvalidArgumentError as error:
            assert "damaged" in str(error)


def test_poses_agree_with_scipy():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    for rotation in [*half_turns, Rotation.identity(), *Rotation.random(200, rng=2)]:
        pose = vh.pose_from([1, 2, 3], rotation.as_quat())
        assert pose[:3, :3] == pytest.approx(rotation.as_matrix())
        assert abs(vh.quaternion_of(pose) @ rotation.as_quat()) == pytest.approx(1)
        assert poses.inverse(pose) == pytest.approx(np.linalg.inv(pose))
        if rotation.magnitude() < 3:
            between = Slerp([0, 1], Rotation.concatenate([Rotation.identity(), rotation]))(0.3)
            assert poses.interpolate(np.eye(4), pose, 0.3) == pytest.approx(
                vh.pose_from([0.3, 0.6, 0.9], between.as_quat())
            )


def test_a_halved_pixel_is_the_mean_of_its_blocks_nearest_surface():
    random = np.random.default_rng(1)
    for turn in range(100):
        shape, base = random.integers(1, 14, 2), random.integers(1, 65535)
        depth = (base + random.integers(0, 2 + base // 12, shape)).astype(np.uint16)
        depth[random.random(shape) < 0.2] = random.choice([0, 65535])
        padded = np.pad(depth, ((0, 1), (0, 1)), "edge").astype(float)
        for (y, x), value in np.ndenumerate(halve_depth(depth, turn % 2)):
            block = [z for z in padded[2 * y : 2 * y + 2, 2 * x : 2 * x + 2].flat if 0 < z < 65535]
            near = [z for z in block if z <= min(block) + (min(block) - 1) / (32, 16)[turn % 2]]
            assert value == (round(np.mean(near)) if len(near) > 1 else 0)


def test_rounding_stays_within_its_bound():
    z = np.arange(65536.0)
    rounded = round_depth(z.astype(np.uint16), 1, 2e-6)
    assert (abs(rounded - z) <= 1 + 2e-6 * z**2)[:-1].all() and rounded[0] == rounded[-1] == 0
    assert len(set(rounded)) < 1000


def test_float_depth_is_reduced_too_but_keeps_its_size_for_an_old_server():
    ladder = QualityLadder(vh.Sensors(vh.Camera(640, 480, 500, 500, 320, 240)))
    depth_m = np.full((480, 640), 2, np.float32)
    depth_m[:, :40], depth_m[:, 40:80], depth_m[:, 80:120] = np.nan, np.inf, -1
    for halvings, width in (([1], 320), ([], 640)):
        ladder.set_server(halvings)
        frame = ladder.encode([Images(0, 1, depth_m, None, None, None)], 1e6).frame
        assert frame.reduced == frame.has_detail == bool(halvings)
        depth = codecs.decompress_depth(frame.depth.data, width, width * 3 // 4)
        assert not depth[:, : width * 3 // 16].any()
        assert depth[:, width * 3 // 16 :] == pytest.approx(2000, abs=0.25 * 9)
