"""The three evaluation protocols that hide behind the field's one results table."""

from dataclasses import dataclass

from raymotion.errors import unknown

MULTIMODAL_RADIUS = 0.5


@dataclass(frozen=True)
class Protocol:
    name: str
    drops_lonely: bool = False
    """Windows with no neighbour are not scored."""
    divides_by_all: bool = False
    """The dropped windows still count in the divisor, which lowers every figure."""
    rescales: bool = False
    """Neighbours' futures take the bone lengths of the window's first future frame."""


PROTOCOLS = {
    "dlow": Protocol("dlow"),
    "gsps": Protocol("gsps", drops_lonely=True),
    "divsamp": Protocol("divsamp", drops_lonely=True, divides_by_all=True, rescales=True),
}


def protocol_named(name: str) -> Protocol:
    if name.lower() not in PROTOCOLS:
        raise unknown("protocol", name, PROTOCOLS)
    return PROTOCOLS[name.lower()]
