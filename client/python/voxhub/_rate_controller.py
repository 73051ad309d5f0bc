"""A live robot's congestion control. client/rate_controller.h explains the method."""

import math
from collections import deque
from typing import NamedTuple

_FIRST_BYTES_PER_S = 150_000
_MIN_BYTES_PER_S = 4000
_MAX_FRAME_S = 0.1
_MIN_QUEUE_S = 0.035
_FIRST_DELAY_S = 0.3
_STALL_S = 0.2
_MAX_BURST_S = 0.02
_PART_S = 0.008
_PERIOD_S = 5
_RATE_WINDOW_S = 0.3
_DECREASE = 0.85
_INCREASE_BYTES_PER_S2 = 50_000
_CALM_S = 3
_FAST_INCREASE = 1.1
_MAX_HEADROOM = 4
_FALL_S = 0.01
_RISE_S = 0.015


class _Flight(NamedTuple):
    number: int
    time_s: float  # It was sent then, or it arrived.
    total_bytes: int  # So many were sent up to its end.
    frame_bytes: int


class RateController:
    def __init__(self, interval_s: float = 1 / 30) -> None:
        self.bytes_per_s: float = _FIRST_BYTES_PER_S
        self.interval_s = interval_s  # It is the camera's.
        self._last_frame_s: float | None = None
        self._debt_bytes = self._debt_s = 0.0
        self._total_bytes = 0
        self._flights: list[_Flight] = []
        self._arrivals: deque[_Flight] = deque()
        self._least_delays_s = [math.inf, math.inf]
        self._period_end_s = self._decreased_s = self._queued_s = -math.inf
        self._delays_s = [0.0, 0.0, 0.0]
        self._held_s = 0.0

    def budget_of_next_frame(self, now_s: float) -> float:
        if self._last_frame_s is not None:
            gap_s = min(now_s - self._last_frame_s, 2 * _MAX_FRAME_S)
            self.interval_s += 0.1 * (gap_s - self.interval_s)
        self._last_frame_s = now_s
        debt = max(self._debt_at(now_s) - self.part_bytes, 0)
        return self.bytes_per_s * min(self.interval_s, _MAX_FRAME_S) - debt

    def frame_due_s(self, now_s: float) -> float:
        return self.part_due_s(now_s) - _MAX_BURST_S

    def part_due_s(self, now_s: float) -> float:
        base_s = min(self._least_delays_s)
        usual_s = base_s + self._held_s if base_s < math.inf else _FIRST_DELAY_S
        if (
            self._flights
            and now_s - self._flights[0].time_s > usual_s + self._max_queue_s + _STALL_S
        ):
            return math.inf
        return self._debt_s + self._debt_bytes / self.bytes_per_s

    @property
    def part_bytes(self) -> int:
        return int(min(max(_PART_S * self.bytes_per_s, 1000), 256_000))

    def send(self, number: int, size: int, now_s: float) -> None:
        self.charge(size, now_s)
        self._flights.append(_Flight(number, now_s, self._total_bytes, size))

    def charge(self, size: int, now_s: float) -> None:
        self._debt_bytes, self._debt_s = self._debt_at(now_s) + size, now_s
        self._total_bytes += size

    def answer(self, number: int, held_s: float | None, now_s: float) -> None:
        flight = next((each for each in self._flights if each.number == number), None)
        if flight is None:
            return
        self._flights = [each for each in self._flights if each.number > number]
        if held_s is None:
            return
        self._held_s = held_s
        delay_s = max(now_s - flight.time_s - held_s, 1e-4)
        if now_s > self._period_end_s:
            self._least_delays_s = [self._least_delays_s[1], math.inf]
            self._period_end_s = now_s + _PERIOD_S
        self._least_delays_s[1] = min(self._least_delays_s[1], delay_s)
        self._delays_s = [*self._delays_s[1:], delay_s]
        arrivals = self._arrivals
        arrivals.append(flight._replace(time_s=flight.time_s + delay_s))
        while len(arrivals) > 3 and arrivals[-1].time_s - arrivals[1].time_s > _RATE_WINDOW_S:
            arrivals.popleft()
        self.charge(0, now_s)
        self._adapt(flight, delay_s, now_s)

    @property
    def _max_queue_s(self) -> float:
        return min(max(self.interval_s, _MIN_QUEUE_S), _MAX_FRAME_S)

    def _debt_at(self, now_s: float) -> float:
        return max(self._debt_bytes - self.bytes_per_s * (now_s - self._debt_s), 0)

    def _adapt(self, flight: _Flight, delay_s: float, now_s: float) -> None:
        rate, base_s, first = self.bytes_per_s, min(self._least_delays_s), self._arrivals[0]
        span_s = self._arrivals[-1].time_s - first.time_s
        delivered = (flight.total_bytes - first.total_bytes) / span_s if span_s > 0 else rate
        # A queue would drain while so little is sent. A long delay that stays is a longer path's.
        least_s, most_s = min(self._delays_s), max(self._delays_s)
        if len(self._flights) <= 1 and most_s - least_s < _FALL_S and least_s - base_s > _STALL_S:
            base_s, self._least_delays_s = least_s, [least_s, least_s]
            self._queued_s = self._decreased_s = -math.inf
        if least_s - base_s > self._max_queue_s / 2:
            self._queued_s = now_s
        oldest_s, middle_s, _ = self._delays_s
        is_rising = min(middle_s - oldest_s, delay_s - middle_s) > _RISE_S
        if (delay_s if is_rising else least_s) - base_s > self._max_queue_s:
            if flight.time_s >= self._decreased_s and delay_s >= oldest_s - _FALL_S:
                self.bytes_per_s = max(_DECREASE * min(rate, delivered), _MIN_BYTES_PER_S)
                self._decreased_s = now_s
            return
        calm_s = now_s - max(self._queued_s, self._decreased_s)
        is_calm = calm_s > _CALM_S and delay_s - base_s < self._max_queue_s / 2
        wanted = rate + _INCREASE_BYTES_PER_S2 * self.interval_s
        if is_calm:
            wanted = max(wanted, _FAST_INCREASE * rate)
        shown = _DECREASE * flight.frame_bytes / delay_s if is_calm else 0
        self.bytes_per_s = max(rate, min(wanted, _MAX_HEADROOM * delivered), shown)
