import numpy as np
import pytest

from voxhub import Error
from voxhub._outbox import Outbox
from voxhub._rate_controller import RateController
from voxhub._spool import Spool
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
    ("round_trip_s", "mbit_per_s", "least_mbit_per_s", "max_delay_s"),
    [(0.3, 100, 8, 0.32), (0.03, 3, 2.4, 0.2)],
)
def test_the_rate_fills_a_link_from_the_first_frame_and_keeps_its_queue_short(
    round_trip_s, mbit_per_s, least_mbit_per_s, max_delay_s
):
    rate, flights, free_s, delays, sent = RateController(), [], 0, [], 0
    for number in range(1, 601):
        now_s = number / 30
        while flights and flights[0][2] <= now_s:
            rate.answer(*flights.pop(0))
        size = np.clip(rate.budget_of_next_frame(now_s), 4500, 46_000)
        if rate.frame_due_s(now_s) <= now_s:
            rate.send(number, size, now_s)
            free_s = max(free_s, now_s) + 8e-6 * size / mbit_per_s
            flights.append((number, 0, free_s + round_trip_s))
            delays.append(free_s + round_trip_s - now_s)
            sent += size
    assert len(delays) >= 570 and max(delays) < max_delay_s
    assert 8e-6 * sent / 20 > least_mbit_per_s


def test_a_spool_is_thinned_to_its_bound_and_has_one_robot(tmp_path):
    opening = message("OpenStream", map="hall", stream_id="first")
    spool = Spool(tmp_path, 100_000, opening)
    spool.save(message("SpoolState", max_frame_number=300))
    for i in range(1, 301):
        frame = {"number": i, "stamp_ns": i * FRAME_NS, "depth": {"data": bytes(1000)}}
        spool.append([message("RobotMessage", frame=frame)])
    assert spool.oldest_segment() == []
    with pytest.raises(Error, match="another robot uses"):
        Spool(tmp_path, 100_000, opening)
    spool.close()
    opening.stream_id = "second"
    spool = Spool(tmp_path, 100_000, opening)
    assert [int(file.stem) for file in spool.oldest_segment()] == [*range(1, 300, 4)]
    assert opening.stream_id == "first"
    spool.close()
