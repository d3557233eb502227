"""The colours of classes and endmembers, the same in every plot, store and export."""

from collections.abc import Sequence

# The Okabe-Ito colours, then Paul Tol's muted and light ones: all made for colour-blind readers.
COLOURS = (
    *("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7"),
    *("#332288", "#882255", "#999933", "#bbccee", "#225522", "#ffccbb", "#663300", "#aa4499", "#99ddcc"),
)
UNCLASSIFIED = "unclassified"
UNCLASSIFIED_COLOUR = "#999999"
# Past the end of the list the colours repeat, each round darker by this factor.
SHADE = 0.72


def class_colours(names: Sequence[str]) -> list[str]:
    """Return a colour for each class, by its position."""
    return [UNCLASSIFIED_COLOUR if name == UNCLASSIFIED else _colour(k) for k, name in enumerate(names)]


def to_rgb(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:7])
    return red, green, blue


def _colour(position: int) -> str:
    turn, place = divmod(position, len(COLOURS))
    return "#" + bytes(round(value * SHADE ** (turn % 4)) for value in to_rgb(COLOURS[place])).hex()
