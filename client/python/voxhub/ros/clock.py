"""Tells a message with a wrong stamp from a clock that has been set."""

import enum

# A step is a leap if it is longer than both of these.
_MIN_LEAP_NS = 1_000_000_000
_MIN_LEAP_INTERVALS = 20
# A clock that is less far behind soon catches up.
_MIN_SETBACK_NS = 500_000_000


class Step(enum.Enum):
    FORWARD = enum.auto()
    BEHIND = enum.auto()  # The stamp repeats, or is a little earlier than the last.
    STRAY = enum.auto()
    SET_BACK = enum.auto()


class Clock:
    """It follows one topic. A stray stamp is believed if the next one goes on from it."""

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None  # These are a stamp and its time of arrival.
        self._interval_ns = 0
        self._stray_ns: int | None = None

    def step(self, stamp_ns: int, arrival_ns: int) -> Step:
        last_ns, last_arrival_ns = self._last or (0, 0)
        step_ns = stamp_ns - last_ns
        if last_ns != 0 and -_MIN_SETBACK_NS < step_ns <= 0:
            return Step.BEHIND
        # In a true pause, time passes for the recorder too.
        longest_ns = max(
            _MIN_LEAP_NS,
            _MIN_LEAP_INTERVALS * self._interval_ns,
            4 * (arrival_ns - last_arrival_ns),
        )
        stray_ns, self._stray_ns = self._stray_ns, None
        if last_ns != 0 and not 0 < step_ns <= longest_ns:
            goes_on = stray_ns and stamp_ns > stray_ns and (stray_ns > last_ns) == (step_ns > 0)
            if not goes_on:
                self._stray_ns = stamp_ns
                return Step.STRAY
        self._interval_ns = (
            min(abs(stamp_ns - ns) for ns in (stray_ns or last_ns, last_ns)) if last_ns else 0
        )
        self._last = stamp_ns, arrival_ns
        return Step.SET_BACK if last_ns != 0 and step_ns < 0 else Step.FORWARD
