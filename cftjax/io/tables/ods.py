"""OpenDocument spreadsheets, which are read from their XML."""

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
from cftjax.io.tables.worksheet import Workbook, Worksheet, joined_runs, unpacked

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_NUMERIC_TYPES = ("float", "percentage", "currency")
_DIGITS = (f"{_NUMBER}number", f"{_NUMBER}scientific-number", f"{_NUMBER}fraction")
_WHITESPACE = {f"{_TEXT}s": " ", f"{_TEXT}tab": " ", f"{_TEXT}line-break": "\n"}
_RAISED = re.compile(r"super|[1-9]")  # a text's position, in words or in percent
_DEEPEST_STYLE = 20  # the parents that are followed
_MOST_REPEATED_CELLS = 20_000_000


@dataclasses.dataclass(frozen=True)
class _Styles:
    """Every style of a document, by its name."""

    by_name: dict[str, Element]

    def inherited(self, name: str | None, key: str) -> str | None:
        """An attribute of a style or of its properties, or else of its parent's."""
        for _ in range(_DEEPEST_STYLE):
            if name is None or (style := self.by_name.get(name)) is None:
                break
            for part in (style, *style):
                if key in part.attrib:
                    return part.attrib[key]
            name = style.get(f"{_STYLE}parent-style-name")
        return None

    def _section(self, name: str | None) -> str:
        """One data style, as Excel would write what matters of it."""
        style, code = self.by_name.get(name or ""), ""
        for part in () if style is None else style:
            if part.tag in _DIGITS:
                zeros = int(part.get(f"{_NUMBER}min-integer-digits", 1))
                code += (
                    "0" * max(zeros, 1) if part.get(f"{_NUMBER}decimal-places") == "0" else "0.0"
                )
                code += "," * round(math.log(float(part.get(f"{_NUMBER}display-factor", 1)), 1000))
            else:
                code += "".join(f"\\{letter}" for letter in part.text or "")
        if style is not None and style.tag == f"{_NUMBER}percentage-style":
            return "0%"
        return code or "General"

    def number_format(self, cell_style: str | None) -> str:
        """That of a cell's style, with a section for each of its conditions."""
        name = self.inherited(cell_style, f"{_STYLE}data-style-name")
        style, sections = self.by_name.get(name or ""), []
        for case in () if style is None else style.findall(f"{_STYLE}map"):
            condition = case.get(f"{_STYLE}condition", "").removeprefix("value()")
            applied = self._section(case.get(f"{_STYLE}apply-style-name"))
            sections.append(f"[{condition.replace('!=', '<>')}]{applied}")
        return ";".join([*sections, self._section(name)])

    def runs(self, element: Element, raised: bool = False) -> Iterator[tuple[str, bool]]:
        """The pieces of a paragraph's text, each with whether it is raised."""
        position = self.inherited(element.get(f"{_TEXT}style-name"), f"{_STYLE}text-position")
        raised = bool(_RAISED.match(position)) if position else raised
        yield _WHITESPACE.get(element.tag, element.text or ""), raised
        for child in element:
            yield from self.runs(child, raised)
            yield child.tail or "", raised


def _value(cell: Element, styles: _Styles) -> Any:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    text = "\n".join(joined_runs(styles.runs(line)) for line in cell.findall(f"{_TEXT}p"))
    number = float(cell.get(f"{_OFFICE}value", 0))
    if formula and not text and not number and kind != "string":
        return "=" + formula.partition("=")[2]
    if kind in _NUMERIC_TYPES and not (formula and text.startswith(("#", "Err:"))):
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    # A date may be shown as 3/8, and must not be read as a fraction.
    return cell.get(f"{_OFFICE}date-value") or text or cell.get(f"{_OFFICE}string-value", "")


def _count(element: Element, of: str) -> int:
    return int(element.get(f"{_TABLE}number-{of}", 1))


def _column_styles(table: Element) -> list[str | None]:
    each = (
        itertools.repeat(x.get(f"{_TABLE}default-cell-style-name"), _count(x, "columns-repeated"))
        for x in table.iter(f"{_TABLE}table-column")
    )
    styles = itertools.chain(*each, itertools.repeat(None))
    return list(itertools.islice(styles, MAX_COLUMNS))


def _filled_cells(row: Element, styles: _Styles) -> Iterator[tuple[int, Element, Any]]:
    """The place, element and value of each. Empty ones are repeated up to the sheet's edge."""
    start = 0
    for cell in row:
        stop = min(start + _count(cell, "columns-repeated"), MAX_COLUMNS)
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell, styles)) != "":
            yield from ((place, cell, value) for place in range(start, stop))
        start = stop


def _read(table: Element, styles: _Styles, unit_names: Mapping[str, str]) -> Worksheet:
    sheet, of_columns = Worksheet(unit_names), _column_styles(table)
    number_format, first, count = functools.cache(styles.number_format), 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells, repeats = list(_filled_cells(row, styles)), _count(row, "rows-repeated")
        if (count := count + len(cells) * (repeats - 1)) > _MOST_REPEATED_CELLS:
            raise InputError("repeats its cells too often; save the table as CSV or Parquet")
        of_row = row.get(f"{_TABLE}default-cell-style-name")
        for number in range(first, first + repeats) if cells else ():
            for place, cell, value in cells:
                style = cell.get(f"{_TABLE}style-name") or of_row or of_columns[place]
                percent = cell.get(f"{_OFFICE}value-type") == "percentage"
                sheet.put((number, place), value, "0%" if percent else number_format(style))
                bottom = number + _count(cell, "rows-spanned") - 1
                right = place + _count(cell, "columns-spanned") - 1
                if (bottom, right) != (number, place):
                    sheet.merged.append(Merged(top=number, bottom=bottom, left=place, right=right))
        first += repeats
    return sheet


@contextlib.contextmanager
def ods_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """Each of its sheets is read once, when it is asked for."""
    with damaged_as("has a password, or is not a readable .ods file"), unpacked(raw) as archive:
        parts = [name for name in ("styles.xml",) if name in archive.namelist()] + ["content.xml"]
        documents = [ElementTree.fromstring(archive.read(name)) for name in parts]
        groups = (x for root in documents for x in root if x.tag.endswith("styles"))
        styles = _Styles({x.get(f"{_STYLE}name", ""): x for group in groups for x in group})
        tables = {x.get(f"{_TABLE}name", ""): x for x in documents[-1].iter(f"{_TABLE}table")}
        read = functools.cache(lambda title: _read(tables[title], styles, unit_names))
        yield Workbook(
            shown={
                title: styles.inherited(x.get(f"{_TABLE}style-name"), f"{_TABLE}display") != "false"
                for title, x in tables.items()
            },
            read=lambda title, _: read(title),
            swept_inputs=[],
        )
