"""The case of a sensitivity study, from one row of a table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming
from cftjax.io.tables.quantities import Quantities, first_of
from cftjax.io.tables.reader import Reader
from cftjax.io.tables.sheet import TableSource
from cftjax.studies.table_inputs import (
    complete_inputs,
    declared_names,
    header_names,
    inputs_in,
    refuse_reading,
    unread,
)


class Row(NamedTuple):
    """What was read from the table, and what a provenance says was not."""

    found: Quantities
    unread: dict[str, Any]


def with_row(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    cases: TableSource | None,
    columns: Any,
    options: Any,
) -> tuple[dict[str, Any], Row | None]:
    """The inputs given, with the others taken from the one row of ``cases``."""
    if cases is None:
        refuse_reading(columns, options)
        return dict(inputs), None
    with naming("cases"):
        reader = Reader.open(cases, header_names(analysis), columns, options)
        if (count := len(reader.sheet.cells)) > 1:
            label = next(iter(reader.sheet.headings), "name")
            raise InputError(
                f"a study is of one case, and the table has {count:,}; choose one, as by "
                f'options.rows = {{ "{label}" = "{reader.sheet.cells.iloc[0, 0]!s}" }}'
            )
        wanted = inputs_in(reader, analysis, inputs)
        read = reader.convert(wanted, declared_names(analysis), analysis.choices)
        for fault in read.placed(first_of(read.faults[name] for name in wanted)):
            raise InputError(fault)
        filled = [name for name in wanted if name not in reader.left_blank]
        given = {**inputs, **{name: read.table[name].tolist()[0] for name in filled}}
        used = read.headings_of(wanted)
        complete = complete_inputs(analysis, given, reader, used)
        return complete, Row(read, unread(analysis, given, reader, read, used))
