"""Gives each scan to a frame near it, or makes it a frame of its own."""

import bisect
import math
from collections.abc import Iterator

from ..readings import Frame
from ..sensors import Scan

_NEAR_NS = 50_000_000
# The server takes no scan that is farther from its frame.
_MAX_LAG_NS = 150_000_000


class ScanQueue:
    def __init__(self) -> None:
        self._scans: list[Scan] = []
        self._last_frame_ns = -math.inf

    def add(self, scan: Scan) -> None:
        bisect.insort(self._scans, scan, key=lambda each: each.stamp_ns)

    def follow_clock(self, stamp_ns: int) -> None:
        """Forgets what lies ahead of a clock that was set back to this stamp."""
        self._scans = [s for s in self._scans if s.stamp_ns <= stamp_ns + _MAX_LAG_NS]
        if self._last_frame_ns > stamp_ns + _MAX_LAG_NS:
            self._last_frame_ns = -math.inf

    def frames_before(self, stamp_ns: float) -> Iterator[Frame]:
        """Yields those of the scans that cannot go with a frame at this stamp."""
        while ahead := [
            s for s in self._scans if self._last_frame_ns < s.stamp_ns < stamp_ns - _NEAR_NS
        ]:
            yield Frame(ahead[0].stamp_ns, [], self.take(ahead[0].stamp_ns))

    def take(self, stamp_ns: int) -> list[Scan]:
        """Returns the scans for a frame at this stamp: the nearest of each scanner."""
        self._last_frame_ns = stamp_ns
        usable = [s for s in self._scans if -_MAX_LAG_NS < s.stamp_ns - stamp_ns <= _NEAR_NS]
        usable.sort(key=lambda scan: -abs(scan.stamp_ns - stamp_ns))
        nearest = {scan.scanner: scan for scan in usable}
        self._scans = [
            s for s in self._scans if s.stamp_ns > stamp_ns and s is not nearest.get(s.scanner)
        ]
        return list(nearest.values())
