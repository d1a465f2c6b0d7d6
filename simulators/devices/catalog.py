"""The stand-in for each driver."""

from simulators.devices.alicat import AlicatAscii, AlicatRegisters
from simulators.devices.analog import AnalogMeter
from simulators.devices.base import StandIn
from simulators.devices.couplers import Beckhoff, GenericBlock, Wago
from simulators.devices.liquid_meter import InletMeter
from simulators.devices.modbus_meters import BronkhorstMeter, GenericMeter
from simulators.devices.modbus_scales import Flintec, GenericScale, Laumas
from simulators.devices.plain_text_scales import PlainText
from simulators.devices.text_scales import AAndD, MtSics, Toledo, Yaohua


def _by_driver(*kinds: type[StandIn]) -> dict[str, type[StandIn]]:
    return {kind.DRIVER: kind for kind in kinds}


STAND_INS = {
    "scale": _by_driver(MtSics, Toledo, AAndD, Yaohua, PlainText, Laumas, Flintec, GenericScale),
    "gas_meter": _by_driver(
        AlicatAscii, AlicatRegisters, BronkhorstMeter, GenericMeter, AnalogMeter
    ),
    "io": _by_driver(Wago, Beckhoff, GenericBlock),
}
ROLES = tuple(STAND_INS)  # those that every line has
WITNESSES = {"stage_scale": STAND_INS["scale"], "liquid_meter": _by_driver(InletMeter)}
