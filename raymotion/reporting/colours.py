"""The colours that tell methods and sweeps apart, in reports and in MLflow."""

import zlib
from collections.abc import Mapping

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#7a5195", "#8c564b", "#6b6b6b")
"""The first five are Okabe and Ito's, which colour-blind readers can tell apart."""
_BUILT_IN = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion")
_FOR_OTHERS = ("#a6761d", "#e7298a", "#17a2a2", "#8c9a1b", "#b2182b", "#6b6b6b")


def method_colour(method: str) -> str:
    """Give a method the colour that it has in every plot."""
    if method in _BUILT_IN:
        return COLOURS[_BUILT_IN.index(method)]
    return _FOR_OTHERS[zlib.crc32(method.encode()) % len(_FOR_OTHERS)]


def series_colours(methods: Mapping[str, str]) -> dict[str, str]:
    """Give each series its method's colour, or a spare one if an earlier series has that."""
    spare = [colour for colour in (*_FOR_OTHERS, *COLOURS) if colour not in map(method_colour, methods.values())]
    colours: dict[str, str] = {}
    for series, method in methods.items():
        colour = method_colour(method)
        colours[series] = spare.pop(0) if colour in colours.values() and spare else colour
    return colours
