from pathlib import Path

import numpy as np
import pytest
import zstandard
from scipy.spatial.transform import Rotation, Slerp

import voxhub as vh
from voxhub import codecs, poses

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
