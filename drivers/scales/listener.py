"""The newest frame of a scale that sends unasked."""

from collections import deque
from collections.abc import Callable
from statistics import median
from time import monotonic

from drivers.errors import NoAnswerError
from drivers.scales.frames import Parser, ScaleFrame
from drivers.silence import SLOWEST_PERIOD_S
from drivers.transport.wire import BUFFER_BYTES, Wire

_SILENT_S = 0.6
_SLOWEST_GAP_S = 1.5 * SLOWEST_PERIOD_S
_PACE_GAPS = 3
_FRAME_END_S = 0.02
_STALL_S = 0.25
_CATCH_UP_S = 2.0


class StreamListener:
    """A backlog is old weights with new arrival times, so only its last frame is passed on."""

    def __init__(self, wire: Wire, make_parser: Callable[[], Parser]) -> None:
        self.heard = b""  # the newest bytes, from which to guess at a wrong setting
        self._wire = wire
        self._make_parser = make_parser
        self._parser = make_parser()
        self._opening = 0
        self._frame_s = 0.0
        self._gaps_s = deque([0.1], maxlen=9)

    async def next(self) -> tuple[ScaleFrame, float]:
        """A frame and when it arrived."""
        await self._open()
        before_s, began_s = self._frame_s, monotonic()
        usual_s = median(self._gaps_s)
        paced = len(self._gaps_s) >= _PACE_GAPS
        patience_s = max(_SILENT_S, 2.2 * usual_s) if paced else _SLOWEST_GAP_S
        frames = await self._frames(began_s + patience_s)
        if not frames:
            self._wire.drop_if_long_silent()
            raise NoAnswerError(self.heard if self._wire.arrived_s > began_s else b"")
        gap_s = self._frame_s - before_s
        if gap_s < _SLOWEST_GAP_S:
            self._gaps_s.append(gap_s)
        if len(frames) > 2 or gap_s > max(_STALL_S, 2.5 * usual_s):
            frames = await self._catch_up(frames, min(usual_s / 2, 0.1))
        return frames[-1], self._frame_s

    async def _catch_up(self, frames: list[ScaleFrame], quiet_s: float) -> list[ScaleFrame]:
        """Frames that follow one another faster than the scale makes them are still backlog."""
        deadline_s = monotonic() + _CATCH_UP_S
        while newer := await self._frames(live_s := self._frame_s + quiet_s):
            frames = newer
            if self._frame_s >= live_s:  # on a busy line, the next frame is always under way
                break
            if monotonic() > deadline_s:  # no backlog, then: the scale is that fast
                self._gaps_s = deque([quiet_s / 2] * _PACE_GAPS, maxlen=9)
                break
        return frames

    async def _frames(self, deadline_s: float) -> list[ScaleFrame]:
        end_s = _FRAME_END_S + 4 * self._wire.serial_format.byte_s
        unflushed = False
        while True:
            quiet_at_s = self._wire.arrived_s + end_s
            data = await self._wire.receive(quiet_at_s if unflushed else deadline_s)
            frames = []
            if data:
                if len(data) >= BUFFER_BYTES:  # bytes were dropped, so do not join across the gap
                    self._parser, data = self._make_parser(), data[-256:]
                self.heard = (self.heard + data)[-256:]
                frames, unflushed = self._parser.feed(data), True
            elif unflushed and monotonic() >= quiet_at_s:
                frames, unflushed = self._parser.flush(), False
            if frames:
                self._frame_s = self._wire.arrived_s
                return frames
            if monotonic() >= deadline_s + (end_s if unflushed else 0):
                return []

    async def _open(self) -> None:
        await self._wire.open()
        if self._opening != self._wire.openings:
            self._opening, self._parser = self._wire.openings, self._make_parser()
