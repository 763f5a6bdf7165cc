"""Colours, dashes and markers, chosen so that lines can be told apart in grey too."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from cftjax._numerics.constants import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

MOST_SHADES = 10  # a number with more values gets a colour bar
MOST_COLOURS = 20  # for words
DASHES = ("-", "--", "-.", ":", (0, (7, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)))
MARKERS = "os^DvP<X>*"

_COLOUR_MAP = "viridis"  # it grows lighter at an even rate
_LIGHTEST = 0.78  # the place in the map beyond which a line is too pale
_PALETTE = (
    *("#004488", "#d55e00", "#009e73", "#882255", "#e69f00"),
    *("#56b4e9", "#555555", "#cc79a7", "#999933", "#7f4fc9"),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Style:
    """How one series looks."""

    colour: Any
    dash: int = 0
    marker: int = 0
    marked: bool = False  # whether its line needs a few markers to stand out

    @property
    def of_line(self) -> dict[str, Any]:
        """Matplotlib's keywords for its line."""
        return {
            "color": self.colour,
            "linestyle": DASHES[self.dash % len(DASHES)],
            "linewidth": 1.5,
        }

    @property
    def shape(self) -> str:
        """Matplotlib's name for its marker."""
        return MARKERS[self.marker % len(MARKERS)]


def distinct_colour(index: int) -> Any:
    """One of the colours for things in no order. The second ten are paler."""
    from matplotlib.colors import to_rgb

    colour = np.array(to_rgb(_PALETTE[index % len(_PALETTE)]))
    return tuple((1 + colour) / 2 if index // len(_PALETTE) % 2 else colour)


def ordered_colour(rank: int, count: int) -> Any:
    """One of so many colours that run from dark to light."""
    from matplotlib import colormaps

    return colormaps[_COLOUR_MAP](_LIGHTEST * rank / max(count - 1, 1))


def marker_size(points: int) -> float:
    """Smaller as they crowd."""
    return float(np.clip(100 / np.sqrt(points + 1), 1, 5))


def colour_bar(panels: list["Axes"], values: Floats, label: str) -> "ScalarMappable":
    """One scale of colours, and its bar, for all the panels."""
    from matplotlib.cm import ScalarMappable

    colours = ScalarMappable(cmap=_COLOUR_MAP)
    colours.set_array(np.ma.masked_invalid(values))
    bar = panels[0].figure.colorbar(colours, ax=panels, label=label)
    bar.ax.ticklabel_format(useOffset=False, useMathText=True)
    return colours
