"""Questions and answers on a wire that several devices may share.

A serial answer does not say which question it belongs to, so one that comes after its time-out can
pass for the answer to the next. Answers that look alike share a `shape`. After a time-out:

- a different question of that shape is held back until a late answer will have passed;
- the first answer to the same question is thrown away, since it may be the old one;
- for a while we listen on after each answer, and ask again if a second one follows.
"""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Generic, TypeVar

from drivers.link.wire import BUFFER_BYTES, Wire
from drivers.trouble import GarbledError, NoAnswerError

T = TypeVar("T")

HOLD_BACK_S = 1.2
WARY_S = 3.0
_LISTEN_ON_S = 0.02
_HURRIED_S = 0.02


@dataclass(frozen=True)
class Question(Generic[T]):
    data: bytes
    find: Callable[[bytes], Sequence[T]]  # the answers among all the bytes heard so far
    timeout_s: float
    answer_bytes: int = 32
    shape: Hashable = None  # None: a late answer can be told from the right one, or does no harm
    quiet_s: float = 0.0  # for an answer with no end marker: it is over after this silence
    hold_back_s: float = HOLD_BACK_S


@dataclass
class _Unanswered:
    data: bytes
    asked_s: float
    heard_since: bool = False


class Bus:
    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.echoes = False  # the adapter hears itself
        self._turn = asyncio.Lock()
        self._unanswered: dict[Hashable, _Unanswered] = {}
        self._transaction = 0
        self._sent_s = 0.0
        self._deadline_s = 0.0

    @property
    def round_trip_s(self) -> float:
        """Of the answer that `ask` has just returned."""
        return max(self.wire.arrived_s - self._sent_s, 0.0)

    def next_transaction(self) -> int:
        self._transaction = self._transaction % 0xFFFF + 1
        return self._transaction

    def hurry(self) -> None:
        """Stop waiting for an overdue answer. Only Modbus TCP can have two questions under way."""
        if self.wire.endpoint.kind == "tcp" and self._turn.locked():
            self._deadline_s = min(self._deadline_s, self._sent_s + _HURRIED_S)
            self.wire.wake()

    async def ask(self, question: Question[T]) -> T:
        """Raises PortError, NoAnswerError or GarbledError."""
        owed = self._unanswered.get(question.shape)
        if owed and owed.data != question.data:
            await asyncio.sleep(owed.asked_s + question.hold_back_s - monotonic())
        for _ in range(3):
            async with self._turn:
                wary = owed is not None and monotonic() < owed.asked_s + WARY_S
                answers = await self._exchange(question, wary)
            if owed is None or not wary or (owed.heard_since and len(answers) == 1):
                return answers[-1]
            owed.heard_since = True
        raise GarbledError("answers each question twice; give each device on the port its own id")

    async def _exchange(self, question: Question[T], wary: bool) -> Sequence[T]:
        await self._send(question)
        answers: Sequence[T] = ()
        heard, last_s = b"", self._deadline_s + 1.0
        try:
            while True:
                if fresh := await self.wire.receive(self._deadline_s):
                    heard = (heard + fresh)[-BUFFER_BYTES:]
                    first = not answers
                    answers = question.find(heard)
                    if answers and question.quiet_s:
                        self._deadline_s = min(monotonic() + question.quiet_s, last_s)
                    elif answers and not wary:
                        return answers
                    elif answers and first:
                        usual_s = self._wire_s(question)
                        self._deadline_s = monotonic() + _LISTEN_ON_S + usual_s
                if monotonic() >= self._deadline_s:
                    break
        finally:
            if not answers and question.shape is not None:
                self._unanswered[question.shape] = _Unanswered(question.data, self._sent_s)
        if answers:
            return answers
        self.wire.drop_if_long_silent()
        raise NoAnswerError(heard.replace(question.data, b"", 1).strip(b"\0\r\n"))

    async def _send(self, question: Question[T]) -> None:
        await self.wire.open()
        if self.wire.endpoint.kind == "serial":  # RS-485 needs 3.5 characters between frames
            gap_s = self.wire.arrived_s + 3.5 * self.wire.serial_format.byte_s - monotonic()
            if gap_s > 0:
                await asyncio.sleep(gap_s)
        self.wire.take()
        self._sent_s = monotonic()
        self._deadline_s = self._sent_s + question.timeout_s + self._wire_s(question)
        self.wire.send(question.data)

    def _wire_s(self, question: Question[T]) -> float:
        if self.wire.endpoint.kind == "tcp":
            return 0.0
        return (len(question.data) + question.answer_bytes) * self.wire.serial_format.byte_s
