"""What real serial lines do to frames."""

import random
from enum import StrEnum


class Quirk(StrEnum):
    MID_FRAME = "mid_frame"  # the first frame of a stream, and every 20th, loses its head
    SPLIT = "split"  # frames come in pieces
    PARITY_BIT = "parity_bit"  # 7E1 read as 8N1
    NULS = "nuls"  # before, after and now and then inside a frame
    ECHO = "echo"  # the adapter hears itself
    BACKLOG = "backlog"  # a serial server hands over old frames on connecting, and stalls
    LATE_REPLY = "late_reply"  # every 25th reply
    UNASKED = "unasked"  # a line that is no reading, every two seconds


LATE_BY_S = 0.3
UNASKED_EVERY_S = 2.0
_STALL_EVERY_S, _STALL_S = 5.0, 0.4
_PIECE_GAP_S = 0.004


class Distortion:
    """The quirks of one device's line."""

    def __init__(self, quirks: set[Quirk], seed: int) -> None:
        self.quirks = quirks
        self._rng = random.Random(seed)
        self._frames = 0

    def pieces(self, frame: bytes, *, reply: bool, now_s: float) -> list[tuple[float, bytes]]:
        """The frame as it arrives: each piece with its delay."""
        number = self._frames
        self._frames += 1
        if Quirk.PARITY_BIT in self.quirks:
            frame = bytes(byte & 0x7F | (byte & 0x7F).bit_count() % 2 << 7 for byte in frame)
        if Quirk.MID_FRAME in self.quirks and not reply and number % 20 == 0:
            frame = frame[self._cut(frame) :]
        if Quirk.NULS in self.quirks and number % 3:
            at = self._cut(frame) if number % 16 == 0 else 0 if number % 3 == 1 else len(frame)
            frame = frame[:at] + b"\0" + frame[at:]
        delay_s = 0.0
        if Quirk.LATE_REPLY in self.quirks and reply and number % 25 == 24:
            delay_s = LATE_BY_S
        if Quirk.BACKLOG in self.quirks and not reply:
            delay_s = max(_STALL_S - now_s % _STALL_EVERY_S, 0.0)
        if Quirk.SPLIT not in self.quirks:
            return [(delay_s, frame)]
        first, second = sorted((self._cut(frame), self._cut(frame)))
        parts = frame[:first], frame[first:second], frame[second:]
        return [(delay_s + n * _PIECE_GAP_S, part) for n, part in enumerate(parts) if part]

    def garble(self, frame: bytes) -> bytes:
        """Noise on the line: every other byte is lost to rubbish, bar the line's end."""
        return bytes(
            self._rng.choice(b"#&*?~\x7f\xfe") if n % 2 == 0 and byte not in b"\r\n" else byte
            for n, byte in enumerate(frame)
        )

    def _cut(self, frame: bytes) -> int:
        return self._rng.randrange(1, max(len(frame), 2))
