"""Making, showing and saving Matplotlib figures, without changing Matplotlib's settings."""

import contextlib
import contextvars
import functools
import io
import math
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cftjax.errors import InputError
from cftjax.io.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_OPEN = 12
"""Pyplot never frees a figure, so we close all but this many. A closed one can still be saved."""

_JAPANESE_FONTS = ("Yu Gothic", "Meiryo", "Hiragino Sans", "Noto Sans CJK JP", "IPAexGothic")
_REAL_FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_off_screen = contextvars.ContextVar("off_screen", default=False)
_open: list["Figure"] = []


@contextlib.contextmanager
def off_screen() -> Iterator[None]:
    """Make figures that pyplot does not know of, as for a file or a report."""
    token = _off_screen.set(True)
    try:
        yield
    finally:
        _off_screen.reset(token)


def as_png(figure: "Figure") -> bytes:
    """The figure as the bytes of a PNG image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def _save_with_fonts(figure: "Figure", fname: Any, **options: Any) -> None:
    """``Figure.savefig``, with text that stays text in a PDF or an SVG file."""
    from matplotlib import rc_context

    # PdfPages writes its fonts when it is closed, and they must be of the type that its pages use.
    is_page = hasattr(fname, "get_pagecount")
    with rc_context({} if is_page else _REAL_FONTS):
        type(figure).savefig(figure, fname, **options)


def _release_when_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """Close a figure that a notebook is showing, so that pyplot does not show it a second time."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return {}


def _equipped(figure: "Figure") -> "Figure":
    """Make a figure save real fonts, and show itself just once in a notebook."""
    vars(figure).update(
        savefig=functools.partial(_save_with_fonts, figure),
        _repr_png_=functools.partial(as_png, figure),
        _repr_mimebundle_=functools.partial(_release_when_shown, figure),
    )
    return figure


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of this size in inches, which ``pyplot.show`` or a notebook shows."""
    from matplotlib.figure import Figure

    # Only the main thread may make a window.
    if _off_screen.get() or threading.current_thread() is not threading.main_thread():
        return _equipped(Figure(figsize=(width, height), layout="constrained"))
    from matplotlib import pyplot

    while len(_open) >= MOST_OPEN:
        pyplot.close(_open.pop(0))
    _open.append(pyplot.figure(figsize=(width, height), layout="constrained"))
    return _equipped(_open[-1])


def check_panel(ax: object) -> None:
    """Refuse an ``ax`` that is not one Axes, such as an array of them."""
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax: expected one Matplotlib Axes, not a {type(ax).__name__}")


def panels_for(
    ax: "Axes | None", count: int, across: int, size: tuple[float, float], **sharing: Any
) -> tuple["Figure", list["Axes"]]:
    """The user's panel with its figure; or else a new figure of ``count`` panels.

    Args:
        ax: The user's panel, if there is one.
        count: The number of panels.
        across: The number of panels in a row.
        size: The new figure's width and height, in inches.
        sharing: Matplotlib's ``sharex`` and ``sharey``.
    """
    check_panel(ax)
    if ax is None:
        figure = new_figure(*size)
        down = math.ceil(count / across)
        panels = [*figure.subplots(down, across, squeeze=False, **sharing).flat]
        for spare in panels[count:]:
            spare.remove()
        return figure, panels[:count]
    if count > 1:
        raise InputError(f"ax: holds one panel, and this plot has {count}")
    return _equipped(ax.figure.figure), [ax]


def with_fonts(figure: "Figure") -> "Figure":
    """Let Japanese labels fall back on a font that has them, if one is installed."""
    from matplotlib.font_manager import get_font_names
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if is_japanese(text.get_text()):
            installed = [name for name in _JAPANESE_FONTS if name in get_font_names()]
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *installed])])
    return figure


def is_japanese(text: str) -> bool:
    """Whether the text has East Asian characters, which Matplotlib's own fonts lack."""
    return max(text, default="") >= "\u2e80"


def check_figure_name(path: Path) -> None:
    """Refuse a file name whose format cannot be written."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path.name}: a figure's name must end in .png, .svg or .pdf")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure, replacing any older file."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
