import numpy as np
import pytest

from voxhub._outbox import Outbox
from voxhub._send_window import SendWindow
from voxhub._wire import message

FRAME_NS = 100_000_000


def push(outbox, stamp_ns, stalled=False):
    frame = message("RobotMessage", frame={"stamp_ns": stamp_ns, "depth": {"data": bytes(1000)}})
    outbox.push_samples(message("Samples", imu=[{"stamp_ns": stamp_ns}]), stamp_ns)
    return outbox.push_frame(frame, stalled, lambda number: None)[1]


def drain(outbox, call):
    outbox.close()
    messages = [m for batch in iter(lambda: outbox.pop(call), []) for m in batch]
    frames = [m.frame.number for m in messages if m.HasField("frame")]
    return frames, [sample.stamp_ns // FRAME_NS for m in messages for sample in m.samples.imu]


def test_a_live_robot_skips_its_oldest_frames_and_none_of_its_samples():
    outbox = Outbox(False, 10**6)
    skipped = [number for i in range(1, 11) for number in push(outbox, i * FRAME_NS)]
    assert skipped == [*range(1, 10)]
    assert drain(outbox, 0) == ([10], [*range(1, 11)])


def test_a_backlog_is_thinned_evenly_within_its_bound():
    outbox = Outbox(False, 40_000)
    skipped = [number for i in range(1, 201) for number in push(outbox, i * FRAME_NS, True)]
    frames, _ = drain(outbox, 0)
    assert sorted(frames + skipped) == [*range(1, 201)]
    assert 25 <= len(frames) <= 30 and (frames[0], frames[-1]) == (1, 200)
    assert np.diff(frames).max() <= 16


def test_a_new_call_gets_what_is_not_on_disk_and_the_samples_before_it():
    outbox = Outbox(True, 10**6)
    for i in range(1, 41):
        push(outbox, i * FRAME_NS)
        outbox.pop(0)
    outbox.discard(38)
    outbox.interrupt()
    call = outbox.rewind(35)
    assert outbox.pop(0) == []
    assert drain(outbox, call) == ([36, 37, 39, 40], [*range(15, 41)])


@pytest.mark.parametrize(
    ("round_trip_s", "frame_s", "frames", "max_delay_s"),
    [(0.3, 0.01, 300, 0.32), (0.1, 0.2, 48, 0.61)],
)
def test_the_window_fills_a_long_link_and_not_a_narrow_one(
    round_trip_s, frame_s, frames, max_delay_s
):
    window, flights, free_s, delays = SendWindow(), [], 0, []
    for number in range(1, 601):
        now_s = number / 30
        while flights and flights[0][1] <= now_s:
            window.answer(*flights.pop(0))
        if window.is_open:
            window.send(number, now_s)
            free_s = max(free_s, now_s) + frame_s
            flights.append((number, free_s + round_trip_s))
            delays += [flights[-1][1] - now_s] if number > 300 else []
    assert len(delays) >= frames and max(delays) < max_delay_s
