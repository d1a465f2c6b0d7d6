"""Where a block keeps its bits."""

from collections.abc import Collection, Iterable
from itertools import groupby

from drivers.errors import NoAnswerError, RefusedError
from drivers.maps import BitTable, IoMap, RegisterTable
from drivers.settings.io_block import IoSettings
from drivers.transport.modbus import BAD_VALUE, NO_SUCH_ADDRESS, Modbus

# On a WAGO, reading coil n returns input n; the outputs are mirrored from 512.
_WAGO = IoMap(read_back_address=512)


class _BitReader:
    """Relay modules may ignore the start address, or answer only for whole bytes.

    So it asks for whole bytes from the base, and for less only where the block will not have that.
    """

    def __init__(
        self, modbus: Modbus, base: int, table: BitTable | RegisterTable, bits_per_register: int
    ) -> None:
        self.bits: set[int] = set()
        self._modbus, self._base, self._table = modbus, base, table
        self._per_register = bits_per_register
        self._whole_bytes = True
        self._answered: range | None = None

    async def read(self) -> frozenset[int]:
        if self._table == "holding" or self._table == "input":
            return await self._read_registers(self._table)
        if self._answered is not None and all(bit in self._answered for bit in self.bits):
            return await self._read_bits(self._answered, self._table)
        count = max(self.bits) + 1
        from_base = [range(-(-count // 8) * 8), range(count)]
        for span in from_base if self._whole_bytes else from_base[::-1]:
            try:
                return await self._read_bits(span, self._table)
            except RefusedError as error:
                if error.code not in (NO_SUCH_ADDRESS, BAD_VALUE):
                    raise
            except NoAnswerError:  # some refuse by silence
                self._whole_bytes = span != from_base[0]
                raise
        return await self._read_bits(range(min(self.bits), count), self._table)

    async def _read_bits(self, span: range, table: BitTable) -> frozenset[int]:
        states = await self._modbus.bits(self._base + span.start, len(span), table)
        self._answered = span
        return frozenset(bit for bit in self.bits if states[bit - span.start])

    async def _read_registers(self, table: RegisterTable) -> frozenset[int]:
        width = self._per_register
        first, last = min(self.bits) // width, max(self.bits) // width
        words = await self._modbus.registers(self._base + first, last - first + 1, table)
        return frozenset(bit for bit in self.bits if words[bit // width - first] >> bit % width & 1)


class ProcessImage:
    """The bits of every line on one block."""

    def __init__(self, settings: IoSettings, modbus: Modbus) -> None:
        self._modbus = modbus
        where = self._map = _WAGO if settings.driver == "wago-750" else settings.map or IoMap()
        read_back = where.read_back_address
        self._inputs = _BitReader(
            modbus, where.inputs_address, where.inputs_table, where.bits_per_register
        )
        self._outputs = _BitReader(
            modbus,
            where.outputs_address if read_back is None else read_back,
            where.read_back_table,
            where.bits_per_register,
        )

    def add(self, settings: IoSettings) -> None:
        self._inputs.bits.update(settings.input_bits.values())
        self._outputs.bits.update(settings.output_bits.values())

    @property
    def requests_per_write(self) -> int:
        return len(_runs(bit // self._width for bit in self._outputs.bits))

    async def inputs(self) -> frozenset[int]:
        return await self._inputs.read()

    async def outputs(self) -> frozenset[int]:
        return await self._outputs.read()

    async def write(self, on: Collection[int], shutting: Collection[int] = ()) -> None:
        """What lies between ours may be somebody else's, and is left alone. Valves shut first."""
        width, first = self._width, {bit // self._width for bit in shutting}
        runs = _runs(bit // width for bit in self._outputs.bits)
        for run in sorted(runs, key=first.isdisjoint):
            address = self._map.outputs_address + run[0]
            if self._map.outputs_table == "coil":
                await self._modbus.write_coils(address, [bit in on for bit in run])
            else:
                words = [sum(1 << bit % width for bit in on if bit // width == at) for at in run]
                await self._modbus.write_registers(address, words)

    @property
    def _width(self) -> int:
        """How many outputs share an address."""
        return 1 if self._map.outputs_table == "coil" else self._map.bits_per_register


def _runs(addresses: Iterable[int]) -> list[list[int]]:
    groups = groupby(enumerate(sorted(set(addresses))), lambda pair: pair[1] - pair[0])
    return [[address for _, address in group] for _, group in groups]
