"""Raised text, and the marks that tie a cell to a footnote."""

import re
import unicodedata

_RAISED_LETTERS = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺⁽⁾" + _RAISED_LETTERS
_RAISE = str.maketrans(
    {unicodedata.normalize("NFKC", x): x for x in _RAISED} | {"-": "⁻", "[": "⁽", "]": "⁾"}
)
_SIGNS = r"*\uff0a†‡§¶※"
# A star with a digit after it would be a product, as in 250*250, unless a bracket follows.
_AFTER_NUMBER = re.compile(
    rf"(?: ?(?:[{_SIGNS}]\d\)|※\d|[{_SIGNS}]))+$|(?<=\d) ?[{_SIGNS}]*[{_RAISED}][{_RAISED},)]*$"
)
_POWER_OF_TEN = re.compile(r"(?<![\d.,])10$")
_AFTER_NAME = re.compile(rf"(?: ?[{_SIGNS}]+\d?\)?|\^(?![234]$)[^ ^]+)+$")


def as_superscript(text: str) -> str:
    """Raised text in characters of its own, so that 36.5 with a raised 1 is not 36.51."""
    return text.lower().translate(_RAISE)


def without_footnote(cell: str) -> str:
    """A number's cell without the marks at its end. 10² is a power, and stays."""
    marks = _AFTER_NUMBER.search(cell)
    if marks is None or (marks[0][0] in _RAISED and _POWER_OF_TEN.search(cell[: marks.start()])):
        return cell
    return cell[: marks.start()]


def with_carets(heading: str) -> str:
    """Raised letters and brackets after a caret. Unicode's normal form would turn fcᵃ into fca."""
    return re.sub(
        rf"[{_RAISED}]*[{_RAISED_LETTERS}⁽⁾][{_RAISED}]*",
        lambda raised: "^" + unicodedata.normalize("NFKC", raised[0]).strip("()") + ")",
        heading,
    )


def unmarked(name: str) -> str:
    """A heading's name, in plain characters, without the marks at its end. D^2 is a power."""
    return _AFTER_NAME.sub("", name)
