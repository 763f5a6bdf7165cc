"""Reading the parts of a docstring, for the generated pages of the reference."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

_LISTING = ("Args", "Attributes")
_HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n|^(?=>>> )", re.M)


def sentence(text: str) -> str:
    """The text on one line, with Markdown's marks for code."""
    return " ".join(text.split()).replace("``", "`")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table of these headings and rows."""
    lines = headings, ["---"] * len(headings), *rows
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _sections(thing: object) -> Iterator[tuple[str, str]]:
    """Each heading with its text. The opening has the heading ""."""
    opening, *rest = _HEADING.split(inspect.getdoc(thing) or "")
    yield "", opening.strip()
    for heading, text in zip(rest[::2], rest[1::2], strict=True):
        yield heading or "Example", textwrap.dedent(text).strip()


def _entries(text: str) -> Iterator[tuple[list[str], str]]:
    for entry in re.split(r"\n(?=\S)", text):
        names, _, meaning = entry.partition(": ")
        yield names.split(", "), sentence(meaning)


def opening(thing: object) -> str:
    """The paragraphs of a docstring that come before any heading."""
    return next(_sections(thing))[1].replace("``", "`")


def meanings(thing: object) -> dict[str, str]:
    """The description of each argument or attribute that a docstring lists, by its name."""
    listed = (text for heading, text in _sections(thing) if heading in _LISTING)
    entries = (entry for text in listed for entry in _entries(text))
    return {name.lstrip("*"): meaning for names, meaning in entries for name in names}
