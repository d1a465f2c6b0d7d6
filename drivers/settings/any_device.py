"""The table of a device of any kind."""

from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import IoSettings
from drivers.settings.liquid_meter import LiquidMeterSettings
from drivers.settings.scale import ScaleSettings

DeviceSettings = ScaleSettings | GasMeterSettings | IoSettings | LiquidMeterSettings
