"""When a disk or a stick would finish each request. It has no clock of its own."""

import math
from typing import NamedTuple, Sequence

READ_AHEAD_BYTES = 1 << 20
# A queue serves its oldest request at least this often, so that none is put off for ever.
PATIENCE_S = 0.5


class Timing(NamedTuple):
    """
    A seek takes between its two times, by the square root of the distance, and none within
    READ_AHEAD_BYTES ahead of the last request. With a `queue_depth` of 1 requests are served as
    they arrive. Otherwise the nearest one ahead among that many goes first, in a sweep that starts
    again at the beginning, as the kernel's elevator has it. `timer_s` is the drive's standby timer.
    """
    read_seek_s: tuple[float, float]
    write_seek_s: tuple[float, float]
    read_bytes_per_s: float
    write_bytes_per_s: float
    spin_up_s: float = 0
    spin_down_s: float = 0
    queue_depth: int = 1
    timer_s: float = math.inf


HARD_DISK = Timing((0.007, 0.020), (0.007, 0.020), 150e6, 150e6, spin_up_s=8)
CHEAP_STICK = Timing((0.001, 0.001), (0.020, 0.020), 30e6, 10e6)


class Request(NamedTuple):
    """A flush has no length, and so takes no time once the disk spins."""
    arrived_s: float
    offset: int = 0
    length: int = 0
    writes: bool = False


class Mechanism:
    """It spins at first. Each of `starts_s` ends the stop that has the same place in `stops_s`."""

    def __init__(self, timing: Timing, size: int, now_s: float) -> None:
        self.timing, self.size = timing, size
        self.timed = True
        self.free_s = now_s
        self.position = 0
        self.stops_s: list[float] = []
        self.starts_s: list[float] = []
        self.seeks = 0
        self.busy_s = 0.0
        self._oldest_served_s = now_s

    @property
    def spinning(self) -> bool:
        return len(self.stops_s) == len(self.starts_s)

    def stop(self, now_s: float) -> None:
        if self.spinning:
            self.stops_s.append(max(now_s, self.free_s))
            self.free_s = self.stops_s[-1] + self.timing.spin_down_s

    def run_timer(self, now_s: float) -> None:
        if self.timed and now_s >= self.free_s + self.timing.timer_s:
            self.stop(self.free_s + self.timing.timer_s)

    def _distance(self, request: Request) -> int:
        ahead = request.offset - self.position
        return 0 if not request.length or 0 <= ahead <= READ_AHEAD_BYTES else abs(ahead)

    def choose(self, waiting: Sequence[Request], now_s: float) -> int:
        """`waiting` is in the order of arrival. Returns the index of the one to serve next."""
        if now_s - max(waiting[0].arrived_s, self._oldest_served_s) > PATIENCE_S:
            self._oldest_served_s = now_s
            return 0
        return min(range(min(len(waiting), self.timing.queue_depth)),
                   key=lambda index: (waiting[index].offset - self.position) % self.size)

    def serve(self, request: Request) -> float:
        """Returns when it is finished."""
        timing = self.timing
        self.run_timer(request.arrived_s)
        begin_s = max(request.arrived_s, self.free_s)
        if not self.spinning:
            self.starts_s.append(begin_s)
            begin_s += timing.spin_up_s

        takes_s = request.length / (timing.write_bytes_per_s if request.writes
                                    else timing.read_bytes_per_s)
        if distance := self._distance(request):
            least_s, most_s = timing.write_seek_s if request.writes else timing.read_seek_s
            takes_s += least_s + (most_s - least_s) * math.sqrt(distance / self.size)
        if request.length:
            self.position = request.offset + request.length
        if self.timed:
            self.seeks += distance > 0
            self.busy_s += takes_s
        self.free_s = begin_s + takes_s if self.timed else request.arrived_s
        return self.free_s
