"""Joins a gyroscope and an accelerometer that sample each at its own rate."""

import collections
from collections.abc import Iterator

from .readings import Imu, Triple


class ImuHalves:
    """The acceleration is interpolated at the gyroscope's stamps."""

    def __init__(self) -> None:
        self._rates = collections.deque[tuple[int, Triple]](maxlen=1000)
        self._forces = collections.deque[tuple[int, Triple]](maxlen=1000)

    def add(self, is_gyroscope: bool, stamp_ns: int, vector: Triple) -> Iterator[Imu]:
        rates, forces = self._rates, self._forces
        waiting = rates if is_gyroscope else forces
        while waiting and waiting[-1][0] >= stamp_ns:
            waiting.pop()
        waiting.append((stamp_ns, vector))
        while rates and len(forces) > 1 and rates[0][0] <= forces[-1][0]:
            at_ns, rate = rates.popleft()
            while forces[1][0] < at_ns:
                forces.popleft()
            (start_ns, start), (end_ns, end) = forces[0], forces[1]
            share = max(at_ns - start_ns, 0) / (end_ns - start_ns)
            x, y, z = (a + share * (b - a) for a, b in zip(start, end, strict=True))
            yield Imu(at_ns, rate, (x, y, z))
