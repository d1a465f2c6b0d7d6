"""Which parser reads which scale."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple, get_args

from drivers.readings import Quality
from drivers.scales.aandd import AanddParser
from drivers.scales.frames import Parser
from drivers.scales.pattern import PatternParser
from drivers.scales.sics import SicsParser
from drivers.scales.text_formats import CondecParser, OhausParser, SartoriusParser, SmaParser
from drivers.scales.toledo import ToledoParser
from drivers.scales.yaohua import A12Parser, EqualsParser, XorParser
from drivers.settings.scale import Checksum, ScaleSettings, TextFormat, YaohuaFrame

_YAOHUA: dict[YaohuaFrame, Callable[[], Parser]] = {
    "xor": XorParser,
    "a12": A12Parser,
    "reversed": partial(EqualsParser, reverse=True),
    "forward": partial(EqualsParser, reverse=False),
}
_TEXT: dict[TextFormat, Callable[[], Parser]] = {
    "condec": CondecParser,
    "sma": SmaParser,
    "sartorius": SartoriusParser,
    "ohaus": OhausParser,
}


class SiteKeys(NamedTuple):
    """Keys for a device's table in the site file."""

    keys: Mapping[str, int | str]
    remark: str = ""  # on the last of them

    @property
    def lines(self) -> list[str]:
        lines = self._pairs()
        return [*lines[:-1], f"{lines[-1]}    # {self.remark}"] if self.remark else lines

    def __str__(self) -> str:
        return f"{', '.join(self._pairs())} {self.remark}".rstrip()

    def _pairs(self) -> list[str]:
        return [
            f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}"
            for key, value in self.keys.items()
        ]


def text_parser(settings: ScaleSettings) -> Parser:
    if settings.pattern is not None:
        return PatternParser(settings, settings.pattern)
    if settings.format is not None:
        return (
            CondecParser(settings.unit) if settings.format == "condec" else _TEXT[settings.format]()
        )
    if settings.driver == "toledo":
        return ToledoParser(settings.checksum or "standard")
    if settings.driver == "yaohua":
        return _YAOHUA[settings.frame or "xor"]()
    return AanddParser() if settings.driver == "and" else SicsParser()


def recognise(heard: bytes) -> SiteKeys | None:
    """The settings under which these bytes are weights. The stricter formats come first."""
    for keys, parser in _candidates():
        if sum(weighing.quality is Quality.GOOD for weighing in parser.feed(heard)) >= 2:
            return keys
    return None


def _candidates() -> Iterable[tuple[SiteKeys, Parser]]:
    yield SiteKeys({"driver": "mt-sics"}), SicsParser()
    yield SiteKeys({"driver": "and"}), AanddParser()
    for checksum in sorted(get_args(Checksum), key=lambda name: name == "none"):
        yield SiteKeys({"driver": "toledo", "checksum": checksum}), ToledoParser(checksum)
    for frame, make in _YAOHUA.items():
        other = {"reversed": "forward", "forward": "reversed"}.get(frame)
        remark = f'or "{other}": compare the weight with the display' if other else ""
        yield SiteKeys({"driver": "yaohua", "frame": frame}, remark), make()
    for name, make in _TEXT.items():
        yield SiteKeys({"driver": "text", "format": name}), make()
    for unit in ("t", "g"):
        keys = {"driver": "text", "format": "condec", "unit": unit}
        yield SiteKeys(keys, "if the display agrees"), CondecParser(unit)
