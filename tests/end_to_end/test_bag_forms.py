"""Bags that are compressed or unfinished, and messages in their rarer forms."""

import contextlib
import struct

import numpy as np
import pytest
import zstandard
from PIL import Image
from recordings import Recording
from ros_messages import messages_for, write_bag

import voxhub as vh
from voxhub import readings
from voxhub.ros import images, rvl
from voxhub.ros.bag import Bag
from voxhub.ros.rig import Hints

MESSAGES = messages_for("a.db3")


def read(bag):
    """Returns the stamps of the frames, the IMU's samples, and the warnings."""
    warnings = []
    with contextlib.closing(Bag(bag, Hints(), warnings.append)) as opened:
        found = list(opened.readings())
    stamps = [r.shots[0].stamp_ns for r in found if isinstance(r, readings.Frame)]
    return stamps, [r for r in found if isinstance(r, readings.Imu)], "\n".join(warnings)


@pytest.mark.parametrize("name", ["a.bag", "a.mcap"])
def test_a_bag_that_was_cut_off_is_read_up_to_there(drive, tmp_path, name):
    source = Recording(drive)
    bag = write_bag(tmp_path / name, messages_for(name).of_robot(source))
    whole = bag.read_bytes()
    bag.write_bytes(whole[: len(whole) * 3 // 4])
    stamps, _, said = read(bag)
    assert len(stamps) >= 15
    assert stamps == [stamp for stamp, _ in source.depths[: len(stamps)]]
    assert "never finished" in said


def test_a_compressed_file_needs_no_metadata(clip, tmp_path):
    bag = write_bag(tmp_path / "a.db3", MESSAGES.of_robot(Recording(clip)))
    (bag / "a.db3.zstd").write_bytes(zstandard.compress((bag / "a.db3").read_bytes()))
    for name in ("a.db3", "metadata.yaml"):
        (bag / name).unlink()
    assert len(read(bag)[0]) == len(read(bag / "a.db3.zstd")[0]) == 20


@pytest.mark.parametrize("wrong_ns", [0, 5000 * 10**9])
def test_a_stray_stamp_costs_its_frame(clip, tmp_path, wrong_ns):
    source = Recording(clip)
    arrival_ns, path = source.depths.pop(8)
    stray = MESSAGES.depth(MESSAGES.header(wrong_ns, "camera_optical"), path, "32FC1")
    events = [*MESSAGES.of_robot(source), (arrival_ns, "/camera/depth/image", lambda: stray)]
    stamps, _, said = read(write_bag(tmp_path / "a.db3", events))
    assert stamps == [stamp for stamp, _ in source.depths]
    assert "is far from the one before" in said


def test_a_gyroscope_and_an_accelerometer_on_two_topics_are_one_imu(drive, tmp_path):
    source = Recording(drive)
    events = [event for event in MESSAGES.of_robot(source) if event[1] != "/imu"]
    for topic, kept in (("/gyro/sample", [1, 0]), ("/accel/sample", [0, 1])):
        halves = [(stamp, numbers * np.repeat(kept, 3)) for stamp, numbers in source.imu]
        events += [(half[0], topic, lambda h=half: MESSAGES.imu(*h)) for half in halves]
    _, samples, _ = read(write_bag(tmp_path / "a.db3", events))
    found = np.array([[*s.angular_velocity, *s.linear_acceleration] for s in samples])
    assert found == pytest.approx(np.array([numbers for _, numbers in source.imu]))


def test_a_camera_frame_that_is_not_optical_is_named(drive, tmp_path):
    source = Recording(drive)
    source.yaml["base_T_camera"] = [0, 0, 1, 0, 0, 0, 1]
    assert (
        "must name an optical frame"
        in read(write_bag(tmp_path / "a.db3", MESSAGES.of_robot(source)))[2]
    )


@pytest.mark.parametrize(
    "encoding", ["yuv422", "yuv422_yuy2", "nv21", "bayer_grbg8", "bayer_bggr16", "bgr16"]
)
def test_other_encodings_give_the_same_colour(encoding):
    v, u = np.mgrid[:12, :16]
    rgb = np.dstack([200 - u, 100 + v, 30 + u + v]).astype(np.uint8)
    y, cb, cr = np.asarray(Image.fromarray(rgb).convert("YCbCr")).transpose(2, 0, 1)
    chroma = np.dstack([cb[:, ::2], cr[:, ::2]]).reshape(y.shape)
    if encoding.startswith("bayer"):
        channels = np.array(["rgb".index(c) for c in encoding[6:10]])[2 * (v % 2) + u % 2]
        pixels = rgb[v, u, channels]
    else:
        pixels = {
            "yuv422": np.dstack([chroma, y]),
            "yuv422_yuy2": np.dstack([y, chroma]),
            "nv21": np.vstack([y, np.dstack([cr[::2, ::2], cb[::2, ::2]]).reshape(6, 16)]),
            "bgr16": rgb[:, :, ::-1],
        }[encoding]
    pixels = pixels.astype("<u2") << 8 if encoding.endswith("16") else pixels
    message = MESSAGES.raw(MESSAGES.header(1, "camera"), pixels, encoding)
    message.height = 12
    assert np.abs(images.color_of(message).astype(int) - rgb).max() <= 4


def rvl_of(depth):
    numbers, last, flat = [], 0, depth.ravel().tolist()
    while flat:
        zeros = next((i for i, value in enumerate(flat) if value), len(flat))
        count = [*flat[zeros:], 0].index(0)
        numbers += [zeros, count]
        for value in flat[zeros : zeros + count]:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
        flat = flat[zeros + count :]
    digits = ""
    for number in numbers:
        *lower, top = (int(digit) for digit in f"{number:o}"[::-1])
        digits += "".join(f"{digit | 8:x}" for digit in lower) + f"{top:x}"
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *depth.shape[::-1], *words)


def test_rvl_gives_back_any_image_and_refuses_or_bounds_any_damage():
    random = np.random.default_rng(3)
    for _ in range(200):
        shape = random.integers(1, 12, 2)
        depth = random.integers(0, 2 ** random.integers(1, 17), shape) * (
            random.random(shape) < 0.7
        )
        data = bytearray(rvl_of(depth))
        assert np.array_equal(rvl.decode(bytes(data)), depth)
        data[random.integers(8, len(data))] = random.integers(256)
        with contextlib.suppress(vh.InvalidArgumentError):
            assert rvl.decode(bytes(data[: random.integers(8, len(data) + 1)])).shape == depth.shape
