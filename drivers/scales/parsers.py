"""Which parser reads which scale."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import get_args

from drivers.readings import Quality
from drivers.scales.aandd import AanddParser
from drivers.scales.sics import SicsParser
from drivers.scales.toledo import ToledoParser
from drivers.scales.weighing import Parser
from drivers.scales.yaohua import A12Parser, EqualsParser, XorParser
from drivers.settings import Checksum, Frame, ScaleSettings

_YAOHUA: dict[Frame, Callable[[], Parser]] = {
    "xor": XorParser,
    "a12": A12Parser,
    "reversed": partial(EqualsParser, reverse=True),
    "forward": partial(EqualsParser, reverse=False),
}


def text_parser(settings: ScaleSettings) -> Parser:
    if settings.driver == "toledo":
        return ToledoParser(settings.checksum or "standard")
    if settings.driver == "yaohua":
        return _YAOHUA[settings.frame or "xor"]()
    return AanddParser() if settings.driver == "and" else SicsParser()


def recognise(heard: bytes) -> str | None:
    """The settings under which these bytes are weights, in the site file's words."""
    for words, parser in _candidates():
        if sum(weighing.quality is Quality.GOOD for weighing in parser.feed(heard)) >= 2:
            return words
    return None


def _candidates() -> Iterable[tuple[str, Parser]]:
    yield 'driver = "mt-sics"', SicsParser()
    yield 'driver = "and"', AanddParser()
    for checksum in sorted(get_args(Checksum), key=lambda name: name == "none"):
        yield f'driver = "toledo", checksum = "{checksum}"', ToledoParser(checksum)
    for frame, make in _YAOHUA.items():
        either = frame in ("reversed", "forward")  # the bytes cannot tell these apart
        name = '"reversed" or "forward"' if either else f'"{frame}"'
        yield f'driver = "yaohua", frame = {name}', make()
