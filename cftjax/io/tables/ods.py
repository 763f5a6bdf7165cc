"""Reading OpenDocument spreadsheets from their XML."""

import contextlib
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cftjax.errors import InputError, damaged_as
from cftjax.io.tables.header import MAX_COLUMNS, Merged
from cftjax.io.tables.worksheet import Workbook, Worksheet, joined_runs, open_archive, whole_as_int

# The namespaces, in the form that ElementTree puts before a name.
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_NUMBER = "{urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0}"

_NUMERIC_TYPES = ("float", "percentage", "currency")
_DIGIT_TAGS = (f"{_NUMBER}number", f"{_NUMBER}scientific-number", f"{_NUMBER}fraction")
_WHITESPACE = {f"{_TEXT}s": " ", f"{_TEXT}tab": " ", f"{_TEXT}line-break": "\n"}
_RAISED_POSITION = re.compile(r"super|[1-9]")  # in words, or in percent above the line
_MOST_PARENT_STYLES = 20  # so that a circle of styles ends
_MOST_REPEATED_CELLS = 20_000_000


def _digits_format(part: Element) -> str:
    """The digits of a data style in Excel's syntax: its leading zeros, and its division by 1000."""
    zeros = int(part.get(f"{_NUMBER}min-integer-digits", 1))
    digits = "0" * max(zeros, 1) if part.get(f"{_NUMBER}decimal-places") == "0" else "0.0"
    divisor = float(part.get(f"{_NUMBER}display-factor", 1))
    return digits + "," * round(math.log(divisor, 1000))


@dataclasses.dataclass(frozen=True)
class _Styles:
    """Every style of a document, by its name."""

    by_name: dict[str, Element]

    def inherited(self, name: str | None, key: str) -> str | None:
        """An attribute of a style or of its properties, or else of the nearest parent with it."""
        for _ in range(_MOST_PARENT_STYLES):
            style = None if name is None else self.by_name.get(name)
            if style is None:
                break
            for part in (style, *style):
                if key in part.attrib:
                    return part.attrib[key]
            name = style.get(f"{_STYLE}parent-style-name")
        return None

    def _section(self, name: str | None) -> str:
        """One data style as a section of a number format, with all that a ``Display`` needs."""
        style = self.by_name.get(name or "")
        if style is None:
            return "General"
        if style.tag == f"{_NUMBER}percentage-style":
            return "0%"
        section = ""
        for part in style:
            if part.tag in _DIGIT_TAGS:
                section += _digits_format(part)
            else:
                section += "".join(f"\\{letter}" for letter in part.text or "")
        return section or "General"

    def number_format(self, cell_style: str | None) -> str:
        """The number format of a cell's style in Excel's syntax, with a section for each case."""
        name = self.inherited(cell_style, f"{_STYLE}data-style-name")
        style = self.by_name.get(name or "")
        sections = []
        for case in () if style is None else style.findall(f"{_STYLE}map"):
            condition = case.get(f"{_STYLE}condition", "").removeprefix("value()")
            applied = self._section(case.get(f"{_STYLE}apply-style-name"))
            sections.append(f"[{condition.replace('!=', '<>')}]{applied}")
        return ";".join([*sections, self._section(name)])

    def runs(self, element: Element, is_raised: bool = False) -> Iterator[tuple[str, bool]]:
        """The pieces of a paragraph's text, each with whether it is a superscript."""
        position = self.inherited(element.get(f"{_TEXT}style-name"), f"{_STYLE}text-position")
        if position:
            is_raised = _RAISED_POSITION.match(position) is not None
        yield _WHITESPACE.get(element.tag, element.text or ""), is_raised
        for child in element:
            yield from self.runs(child, is_raised)
            yield child.tail or "", is_raised


def _value(cell: Element, styles: _Styles) -> Any:
    """The value of a cell. A formula that was never calculated becomes its own text."""
    kind = cell.get(f"{_OFFICE}value-type")
    formula = cell.get(f"{_TABLE}formula")
    number = float(cell.get(f"{_OFFICE}value", 0))
    text = "\n".join(joined_runs(styles.runs(line)) for line in cell.findall(f"{_TEXT}p"))
    if formula and not text and not number and kind != "string":
        return "=" + formula.partition("=")[2]
    is_error = formula and text.startswith(("#", "Err:"))
    if kind in _NUMERIC_TYPES and not is_error:
        return whole_as_int(number)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    # A date may be shown as 3/8, and must not be read as a fraction.
    return cell.get(f"{_OFFICE}date-value") or text or cell.get(f"{_OFFICE}string-value", "")


def _count(element: Element, what: str) -> int:
    """An attribute such as ``number-rows-repeated``, which is 1 if it is not stated."""
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _column_styles(table: Element) -> list[str | None]:
    """The name of the default style of the cells in each of ``MAX_COLUMNS`` columns."""
    repeats = []
    for column in table.iter(f"{_TABLE}table-column"):
        style = column.get(f"{_TABLE}default-cell-style-name")
        repeats.append(itertools.repeat(style, _count(column, "columns-repeated")))
    return list(itertools.islice(itertools.chain(*repeats, itertools.repeat(None)), MAX_COLUMNS))


def _filled_cells(row: Element, styles: _Styles) -> Iterator[tuple[int, Element, Any]]:
    """The place, the element and the value of each cell of a row that is not empty."""
    start = 0
    for cell in row:
        stop = min(start + _count(cell, "columns-repeated"), MAX_COLUMNS)
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell, styles)) != "":
            yield from ((place, cell, value) for place in range(start, stop))
        start = stop


def _read_sheet(table: Element, styles: _Styles, unit_names: Mapping[str, str]) -> Worksheet:
    sheet = Worksheet(unit_names)
    column_styles = _column_styles(table)
    number_format = functools.cache(styles.number_format)
    first = 1  # the number of the first row that the next element stands for
    repeated_cells = 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells = list(_filled_cells(row, styles))
        repeats = _count(row, "rows-repeated")
        repeated_cells += len(cells) * (repeats - 1)
        if repeated_cells > _MOST_REPEATED_CELLS:
            raise InputError("repeats its cells too often; save the table as CSV or Parquet")
        row_style = row.get(f"{_TABLE}default-cell-style-name")
        # An empty row may be repeated a million times, down to the end of the sheet.
        for number in range(first, first + repeats) if cells else ():
            for place, cell, value in cells:
                style = cell.get(f"{_TABLE}style-name") or row_style or column_styles[place]
                is_percent = cell.get(f"{_OFFICE}value-type") == "percentage"
                sheet.put((number, place), value, "0%" if is_percent else number_format(style))
                bottom = number + _count(cell, "rows-spanned") - 1
                right = place + _count(cell, "columns-spanned") - 1
                if bottom != number or right != place:
                    sheet.merged.append(Merged(top=number, bottom=bottom, left=place, right=right))
        first += repeats
    return sheet


@contextlib.contextmanager
def ods_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """Open an ods file. Each sheet is read once, when it is first asked for."""
    fault = "has a password, or is not a readable .ods file"
    with damaged_as(fault), open_archive(raw) as archive:
        has_styles = "styles.xml" in archive.namelist()
        parts = ["styles.xml", "content.xml"] if has_styles else ["content.xml"]
        roots = [ElementTree.fromstring(archive.read(name)) for name in parts]
        groups = (group for root in roots for group in root if group.tag.endswith("styles"))
        styles = _Styles(
            {style.get(f"{_STYLE}name", ""): style for group in groups for style in group}
        )
        tables = {
            table.get(f"{_TABLE}name", ""): table for table in roots[-1].iter(f"{_TABLE}table")
        }

        def is_visible(table: Element) -> bool:
            return styles.inherited(table.get(f"{_TABLE}style-name"), f"{_TABLE}display") != "false"

        read = functools.cache(lambda title: _read_sheet(tables[title], styles, unit_names))
        yield Workbook(
            visible={title: is_visible(table) for title, table in tables.items()},
            read=lambda title, _: read(title),
            swept_inputs=[],
        )
