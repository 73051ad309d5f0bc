"""How many frames a live robot may have on their way. See client/send_window.h for the reasons."""

import math

_SLACK = 1.25
_SLACK_S = 0.05
_GAIN = 0.3
_MAX_SIZE = 100


class SendWindow:
    def __init__(self) -> None:
        # For each frame, when it was sent and how many were on their way with it.
        self._flights: dict[int, tuple[float, int]] = {}
        self._size = 6.0
        self._least_delay_s = math.inf

    @property
    def is_open(self) -> bool:
        return len(self._flights) < self._size

    def send(self, number: int, now_s: float) -> None:
        self._flights[number] = (now_s, len(self._flights) + 1)

    def drop(self, number: int) -> None:
        self._flights.pop(number, None)

    def answer(self, number: int, now_s: float) -> None:
        if number not in self._flights:
            return
        sent_s, count = self._flights[number]
        self._flights = {n: flight for n, flight in self._flights.items() if n > number}
        delay_s = max(now_s - sent_s, 1e-6)
        if delay_s < self._least_delay_s or count == 1:
            self._least_delay_s = delay_s
        wanted = min(count / delay_s * (_SLACK * self._least_delay_s + _SLACK_S), _MAX_SIZE)
        if wanted >= count:
            self._size = max(self._size, wanted)
        else:
            self._size += _GAIN * (wanted - self._size)
