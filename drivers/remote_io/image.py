"""Where a block keeps its bits and words."""

from collections.abc import Collection, Iterable
from itertools import groupby

from drivers.link.modbus import Modbus
from drivers.maps import BitTable, IoMap, Value
from drivers.settings import IoSettings, Transmitter

# On a WAGO, reading coil n returns input n; the outputs are mirrored from 512.
_WAGO = IoMap(read_back_address=512)
_BEYOND_SPAN = 0.02


class ProcessImage:
    """The bits of every line on one block."""

    def __init__(self, settings: IoSettings, modbus: Modbus) -> None:
        self._modbus = modbus
        self._map = _WAGO if settings.driver == "wago-750" else settings.map or IoMap()
        self._inputs: set[int] = set()
        self._outputs: set[int] = set()

    def add(self, settings: IoSettings) -> None:
        self._inputs.update(settings.input_bits.values())
        self._outputs.update(settings.output_bits.values())

    async def inputs(self) -> frozenset[int]:
        return await self._read(self._map.inputs_address, self._inputs, self._map.inputs_table)

    async def outputs(self) -> frozenset[int]:
        address = self._map.read_back_address
        base = self._map.outputs_address if address is None else address
        return await self._read(base, self._outputs, self._map.read_back_table)

    async def write(self, on: Collection[int], shutting: Collection[int] = ()) -> None:
        """Bits between ours may be somebody else's, and are left alone. Valves shut first."""
        for run in sorted(_runs(self._outputs), key=lambda run: set(run).isdisjoint(shutting)):
            await self._modbus.write_coils(
                self._map.outputs_address + run[0], [bit in on for bit in run]
            )

    async def pressure_kpa_gauge(self, transmitter: Transmitter) -> float | None:
        (raw_low, raw_high), (low_kpa, high_kpa) = transmitter.raw, transmitter.kpa_gauge
        value = Value(
            address=transmitter.address,
            type=transmitter.type or ("uint16" if raw_high > 0x7FFF else "int16"),
            word_order=transmitter.word_order,
        )
        raw = await self._modbus.number(value, transmitter.table)
        fraction = (raw - raw_low) / (raw_high - raw_low)
        if not -_BEYOND_SPAN <= fraction <= 1 + _BEYOND_SPAN:  # a broken loop, or NaN
            return None
        return low_kpa + fraction * (high_kpa - low_kpa)

    async def _read(self, base: int, bits: Collection[int], table: BitTable) -> frozenset[int]:
        first = min(bits)
        states = await self._modbus.bits(base + first, max(bits) - first + 1, table)
        return frozenset(bit for bit in bits if states[bit - first])


def _runs(bits: Iterable[int]) -> list[list[int]]:
    groups = groupby(enumerate(sorted(bits)), lambda pair: pair[1] - pair[0])
    return [[bit for _, bit in group] for _, group in groups]
