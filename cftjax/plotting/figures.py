"""Making and saving Matplotlib figures, without touching pyplot or its settings."""

import functools
import io
from pathlib import Path
from typing import TYPE_CHECKING

from cftjax.errors import InputError
from cftjax.io.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JAPANESE_FONTS = ("Yu Gothic", "Meiryo", "Hiragino Sans", "Noto Sans CJK JP", "IPAexGothic")


def as_png(figure: "Figure") -> bytes:
    """The figure as an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of this size in inches, which a notebook shows by itself."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    figure._repr_png_ = functools.partial(as_png, figure)  # type: ignore[attr-defined]
    return figure


def with_fonts(figure: "Figure") -> "Figure":
    """Let Japanese labels fall back on a font that has them, if one is installed."""
    from matplotlib.font_manager import get_font_names
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if max(text.get_text(), default="") >= "\u2e80":
            spare = [name for name in _JAPANESE_FONTS if name in get_font_names()]
            text.set_fontfamily([*text.get_fontfamily(), *spare])
    return figure


def plain(text: object) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics."""
    return str(text).replace("$", r"\$")


def check_figure_name(path: Path) -> None:
    """Refuse a format that cannot be written."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path.name}: a figure's name must end in .png, .svg or .pdf")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure, replacing any older file."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
