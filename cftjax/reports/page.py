"""The parts of a page. Every method escapes what it is given, so no text becomes markup."""

import base64
import dataclasses
import html
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import pandas as pd

from cftjax.plotting.figures import as_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1 }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: 14px; overflow-wrap: normal }
th, td { padding: .2rem .7rem; text-align: left;
         border-bottom: 1px solid #e6e9ee; vertical-align: top }
th { background: #f3f5f8 } .wide td, .wide th { white-space: nowrap }
.tight table { font-size: 13px } .tight td, .tight th { padding: .2rem .35rem; white-space: normal }
.tight td:not(.number) { overflow-wrap: anywhere } .tight td.number { white-space: nowrap }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.doubt { background: #fff6e0; border-left: 4px solid #d99100; padding: .6rem 1rem .6rem 2rem }
pre { background: #f3f5f8; padding: .8rem; overflow-x: auto; font-size: 13px }
img { max-width: 100%; vertical-align: top }
"""


def _escaped(text: object) -> str:
    return html.escape(str(text))


def _rounded(value: float, digits: int) -> str:
    """A number to so many significant digits, but with all the digits of one below a billion."""
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def _cell(value: Any, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return _rounded(value, digits)
    return _escaped(str(value)[:500])


def _holds_numbers(column: pd.Series) -> bool:
    """Whether a column is set right. A ``Decimal`` counts, and keeps the digits that it has."""
    return column.dtype.kind in "fiu" or any(isinstance(cell, Decimal) for cell in column)


@dataclasses.dataclass
class Page:
    """A page that is written from the top down."""

    title: str
    _parts: list[str] = dataclasses.field(default_factory=list)

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{_escaped(text)}</h2>")

    def paragraph(self, text: str) -> None:
        """Add plain text."""
        self._parts.append(f"<p>{_escaped(text)}</p>")

    def verdict(self, text: str) -> None:
        """Add the sentence that the reader must see first."""
        self._parts.append(f"<p><strong>{_escaped(text)}</strong></p>")

    def items(self, lines: Iterable[str], doubt: bool = False) -> None:
        """Add a list, if there is anything in it. A list of doubts stands out."""
        if entries := "".join(f"<li>{_escaped(line)}</li>" for line in lines):
            style = ' class="doubt"' if doubt else ""
            self._parts.append(f"<ul{style}>{entries}</ul>")

    def verbatim(self, text: str) -> None:
        """Add text with its spacing."""
        self._parts.append(f"<pre>{_escaped(text)}</pre>")

    def table(self, table: pd.DataFrame, digits: int = 6, tight: bool = False) -> None:
        """Add a table, without its index. A wide one scrolls, unless it is set ``tight``."""
        styles = [
            ' class="number"' if _holds_numbers(column) else "" for _, column in table.items()
        ]

        def row(tag: str, cells: Iterable[Any]) -> str:
            texts = (_cell(cell, digits) for cell in cells)
            pairs = zip(styles, texts, strict=True)
            return f"<tr>{''.join(f'<{tag}{style}>{text}</{tag}>' for style, text in pairs)}</tr>"

        body = "\n".join(row("td", cells) for cells in table.astype(object).to_numpy())
        wide = " tight" if tight else " wide" if table.shape[1] > 8 else ""
        head = f"<thead>{row('th', table.columns)}</thead>"
        self._parts.append(f'<div class="scroll{wide}"><table>{head}\n{body}</table></div>')

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Add a list of named values, leaving out those that are ``None``."""
        self.items(f"{name}: {value}" for name, value in facts.items() if value is not None)

    def figure(self, figure: "Figure", description: str) -> None:
        """Add a figure, inside the page itself."""
        data = base64.b64encode(as_png(figure)).decode()
        self._parts.append(
            f'<img alt="{_escaped(description)}" src="data:image/png;base64,{data}">'
        )

    def html(self) -> str:
        """The whole page. Its policy lets it run no script and fetch nothing."""
        head = [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_escaped(self.title)}</title>\n<style>{_STYLE}</style>",
            f"<h1>{_escaped(self.title)}</h1>",
        ]
        return "\n".join([*head, *self._parts, "</html>\n"])
