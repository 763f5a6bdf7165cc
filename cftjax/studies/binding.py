"""``bind``: from a subject, a table and inputs to the cases of a study.

Each input is a constant, a list, a range, a distribution, a formula, a column of a table, or a
value that the study itself supplies. Every study reads its tables through ``OpenTable``, so a
heading, a unit or an empty cell means the same in all of them.
"""

import contextlib
import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cftjax.analyses.catalogue import Analysis, get_analysis, without_ratios
from cftjax.analyses.declaration import FurtherInput, Input, Output, Ratio
from cftjax.errors import InputError, naming, unheard_warnings, unknown, warn
from cftjax.io.cells import spare_name
from cftjax.io.config.schema import FileOptions
from cftjax.io.formula_units import NameUnits, in_units
from cftjax.io.formulas import Formula, parse_formula
from cftjax.io.tables.headings import split_heading
from cftjax.io.tables.quantities import Quantities
from cftjax.io.tables.reader import Reader
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.bare_numbers import (
    chosen_units,
    largest_size,
    unit_stated_in,
    warn_of_bare_inputs,
    warn_of_mixed_units,
)
from cftjax.studies.cases import BoundTable, Cases
from cftjax.studies.derived_inputs import (
    Derivation,
    TypedFormulas,
    from_ratios,
    further_input,
    in_order,
    is_users_own,
    typed_formulas,
    warn_of_own_name,
)
from cftjax.studies.distributions import Distribution, correlations_of
from cftjax.studies.draws import Draws
from cftjax.studies.table_inputs import (
    complete_inputs,
    declared_names,
    header_names,
    inputs_in,
    offers,
    unread,
)
from cftjax.studies.values import Axis, parse_values, whole_number

PLACEHOLDER = "none"
"""The only input of the analysis that stands in where a study has formulas alone."""
FORMULAS_ALONE = Analysis(
    name="formula",
    function=lambda none: {"nothing": none},
    inputs=(Input(PLACEHOLDER, default=0),),
    outputs=(Output("nothing"),),
)
_UNSET = np.array([np.nan])  # stands among the cases for a value that comes later


@dataclasses.dataclass
class OpenTable:
    """A table whose cells have been read, with the names that a study wants from it.

    Attributes:
        reader: Finds the columns, and converts them.
        known_names: All the names that the study uses. A column that has one of them is never
            taken for another.
        wanted: The names to convert, each with its unit if that is known.
    """

    reader: Reader
    known_names: Collection[str]
    wanted: dict[str, str | None] = dataclasses.field(default_factory=dict)

    def want(self, name: str, unit: str | None = None) -> bool:
        """Ask for the column of this name, and tell whether there is one."""
        if not self.reader.find(name, unit, self.known_names):
            return False
        if unit is None:
            unit = self.wanted.get(name)
        metadata = self.reader.sheet.metadata
        if unit is None and name in (*metadata.inputs, *metadata.outputs):
            # A column of a result stays in its analysis's own unit.
            info = metadata.column(name)
            unit = info.unit if info.unit and not info.chosen else None
        self.wanted[name] = unit
        return True

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return self.reader.find(name, None, self.known_names) is not None

    def want_inputs(
        self, analysis: Analysis, given: Collection[str], requested: Collection[str] = ()
    ) -> list[str]:
        """Ask for the columns of the inputs that are not ``given``, and return their names."""
        units = inputs_in(self.reader, analysis, given, requested)
        self.wanted |= units
        return list(units)

    def want_formula(self, text: str, parameters: Collection[str] = ()) -> list[str]:
        """Ask for the columns that a formula reads, and return their names."""
        sheet = self.reader.sheet
        stems = [split_heading(heading)[0] for heading in sheet.headings]
        known = [*self.reader.entries, *stems, *parameters]
        names = parse_formula(text, known).names
        for name in names:
            if name not in parameters and not self.want(name):
                kind = "column or parameter" if parameters else "column"
                raise InputError(unknown(kind, name, known))
            if name in parameters and name in sheet.headings and sheet.cells[name].nunique() > 1:
                warn(f"{name} is a parameter, so the column of that name is not used")
        return [name for name in names if name not in parameters]

    def unit_of(self, name: str) -> str | None:
        """The unit of a column once it is converted, or ``None`` if there is no such column."""
        with unheard_warnings():
            if not self.reader.find(name, None):
                return None
            return self.reader.convert({name: None}).columns[name].unit

    def converted(self, choices: Mapping[str, Sequence[str]] | None = None) -> Quantities:
        """The table, with each wanted column as numbers, or as words if it has ``choices``."""
        return self.reader.convert(self.wanted, self.known_names, choices)


class TableRequest(NamedTuple):
    """A table, if there is one, and how to read it."""

    source: TableSource | None = None
    columns: Any = None
    options: Any = None

    def open(self, likely_headings: Collection[str], known_names: Collection[str]) -> OpenTable:
        """Read the cells. The ``likely_headings`` help to find the header among other lines."""
        source: Any = self.source  # the reader refuses what is no table
        return OpenTable(
            Reader.open(source, likely_headings, self.columns, self.options), known_names
        )


NO_TABLE = TableRequest()


class SampleRequest(NamedTuple):
    """How to draw the inputs that are distributions."""

    samples: int | None = None
    method: str = "random"
    seed: int = 0
    correlation: Any = None


NO_SAMPLES = SampleRequest()


def _has_column(analysis: Analysis, name: str, tables: Mapping[str, OpenTable]) -> bool:
    """Whether one of the tables would supply this input."""
    return any(offers(table.reader, analysis, name) for table in tables.values())


def _own_ratios(
    analysis: Analysis,
    typed: TypedFormulas,
    formulas: Sequence[Formula],
    given: Collection[str],
    tables: Mapping[str, OpenTable],
) -> list[Ratio]:
    """The ratios whose names the user's formulas use for something else."""
    read = {name for formula in (*formulas, *typed.of_inputs.values()) for name in formula.names}
    own = []
    for ratio in (ratio for ratio in analysis.ratios if ratio.name in read):
        has_plain = ratio.plain in given or _has_column(analysis, ratio.plain, tables)
        is_needed = not has_plain and not analysis.input(ratio.plain).has_default
        if not is_needed and is_users_own(ratio, typed.of_inputs.values(), formulas, has_plain):
            own.append(ratio)
    return own


def _further_inputs(
    analysis: Analysis,
    typed: TypedFormulas,
    inputs: Mapping[str, Any],
    tables: Mapping[str, OpenTable],
) -> list[Input]:
    """An input for each further name that the formulas read."""
    further: dict[str, Input] = {}
    for name, formula in typed.further.items():
        if name in inputs:
            further[name] = further_input(name, inputs[name])
        for label, table in tables.items():
            with naming(label):
                if name not in further and (unit := table.unit_of(name)) is not None:
                    further[name] = FurtherInput(name, unit)
        if name not in further:
            owners = (f"inputs.{x}" for x, own in typed.of_inputs.items() if own is formula)
            known = [*inputs, *declared_names(analysis)]
            with naming(next(owners, None)):
                raise InputError(f"in {formula.text!r}: {unknown('name', name, known)}")
    return list(further.values())


def _refuse_columns_of(analysis: Analysis, given: Collection[str], reader: Reader) -> None:
    """Refuse a column that is named as one of the ``given`` inputs, and warn of one like it."""
    known = declared_names(analysis)
    for ratio in analysis.ratios:
        if ratio.name in given and offers(reader, analysis, ratio.plain):
            raise InputError(
                f"{ratio.name} is given as an input, and {ratio.plain} as a column; give only one"
            )
    for name in given:
        if name in reader.entries or name in reader.sheet.headings:
            raise InputError(f"{name} is given both as an input and as a column of cases")
        item = analysis.input(name)
        with contextlib.suppress(InputError):  # several could be meant, and none is needed
            heading = reader.find_plainly(name, item.unit, known)
            if heading and (len(name) > 1 or heading.startswith(name)):
                alike = [heading]
            else:
                free = reader.free_headings(name, known)
                alike = reader.headings_like([name, *item.aliases], item.unit, free)
            for heading in alike:
                warn(f"{name} is given as an input, so the column {heading!r} is not used")


def _bound(
    analysis: Analysis, given: Collection[str], table: OpenTable, overriding: bool = False
) -> BoundTable:
    """Convert the columns that supply the inputs which are not ``given``."""
    if not overriding:
        _refuse_columns_of(analysis, given, table.reader)
    table.known_names = declared_names(analysis)
    inputs = table.want_inputs(analysis, given)
    found = table.converted(analysis.choices)
    found.warn_of_faults([name for name in found.faults if name not in inputs])
    return BoundTable(found=found, inputs=inputs, left_blank=tuple(sorted(table.reader.left_blank)))


def _with_spare_names(rows: Quantities, inputs: Collection[str]) -> Quantities:
    """Rename any column that is named like one of these inputs, but was not read as it."""
    spare = {name: spare_name(name, rows.table.columns) for name in inputs if name in rows.table}
    return dataclasses.replace(rows, table=rows.table.rename(columns=spare)) if spare else rows


def _unset(analysis: Analysis, names: Iterable[str]) -> dict[str, Any]:
    """Values that keep the places of some inputs among the cases, until the study sets them."""
    choices = analysis.choices
    return {name: choices[name][0] if name in choices else _UNSET for name in names}


def _draws(
    random: dict[str, Distribution], sampling: SampleRequest
) -> tuple[int, int, Draws | None]:
    """The number of samples, the seed, and the draws if any input is random."""
    if random and sampling.samples is None:
        raise InputError(f"{next(iter(random))} is a distribution, so give the number of samples")
    if sampling.samples is not None and not random:
        raise InputError("samples is given, but no input is a distribution")
    with naming("samples"):
        samples = 1 if sampling.samples is None else whole_number(sampling.samples, least=1)
    with naming("seed"):
        seed = whole_number(sampling.seed, least=0)
    pairs = correlations_of(sampling.correlation, random)
    return samples, seed, Draws(random, samples, sampling.method, seed, pairs) if random else None


def _stated_units(
    given: Mapping[str, Any], tables: Iterable[BoundTable | None], units: Units
) -> dict[str, str]:
    """The unit in which the user gave each input, or chose to see an output."""
    stated = {name: unit for name, value in given.items() if (unit := unit_stated_in(value))}
    for bound in filter(None, tables):
        for name, info in bound.found.columns.items():
            if name in bound.inputs and (info.given or name in bound.found.stated):
                stated[name] = info.given[0] if info.given else info.unit
    if isinstance(units, Mapping):
        stated |= {name: unit for name, unit in units.items() if unit in chosen_units(units)}
    return stated


def _with_units_checked(
    cases: Cases, typed: Mapping[str, Any], formulas: Sequence[Formula], units: Units
) -> Cases:
    """Convert the quantities in the formulas, and warn of each doubtful number with no unit.

    ``typed`` has the inputs as the user gave them, with the bounds of any that the study supplies.
    """
    analysis = cases.analysis
    stated = _stated_units(typed, (cases.bound_rows, cases.catalogue), units)
    values = cases.typical_values()
    bare = [x for x in (*typed, *cases.in_rows) if x not in stated and x not in cases.derived]
    read_in = {output.name: output.unit for output in analysis.outputs}
    read_in |= {item.name: item.unit for item in analysis.inputs}
    sizes = {name: typed[name] if name in cases.supplied else values[name] for name in bare}
    known = NameUnits(
        read_in=read_in,
        stated=stated,
        chosen=chosen_units(units),
        bare={name: largest_size(x) for name, x in sizes.items() if name not in analysis.choices},
    )
    for name in (name for name in typed if name in stated):
        warn_of_mixed_units(name, typed[name], read_in[name])
    warn_of_bare_inputs(analysis, values, known)

    derived = dict(cases.derived)
    for name, formula in cases.derived.items():
        if isinstance(formula, Formula):
            with naming(f"inputs.{name}"):
                derived[name] = in_units(formula, known, read_in[name])
    converted = tuple(in_units(formula, known) for formula in formulas)
    return dataclasses.replace(cases, derived=derived, formulas=converted)


def _constants(analysis: Analysis, formulas: Mapping[str, Formula]) -> dict[str, float]:
    """The value of each input whose formula reads no name."""
    constants = {}
    for name, formula in formulas.items():
        if not formula.names:
            with naming(f"inputs.{name}"):
                converted = in_units(formula, NameUnits(), analysis.input(name).unit)
            constants[name] = float(converted({}))
    return constants


def bind(
    subject: str | Analysis | None,
    inputs: Mapping[str, Any],
    table: TableRequest = NO_TABLE,
    *,
    sampling: SampleRequest | None = NO_SAMPLES,
    formulas: Sequence[Formula] = (),
    further: Sequence[FurtherInput] = (),
    supplied: Mapping[str, Any] | None = None,
    catalogue: TableRequest = NO_TABLE,
    overriding: bool = False,
    units: Units = None,
) -> Cases:
    """Check every source of inputs against the declaration, and against each other.

    Args:
        subject: An analysis or its name; or ``None`` if the formulas need none.
        inputs: The inputs that the user gave. They may also describe the subject, as a frame's
            storeys do.
        table: Its rows are cases. Its columns supply the inputs that are not given.
        sampling: How the cases draw the inputs that are distributions. If it is ``None``, nothing
            is drawn: each has its mean in the cases, and the study varies it.
        formulas: The study's own, such as an objective. Any name that they read becomes an input,
            as does any that the formula of an input reads.
        further: Other inputs that the study adds to the analysis.
        supplied: The inputs whose values the study will set, each with any values that show its
            unit.
        catalogue: A table from whose rows the study will choose. It supplies inputs too.
        overriding: Whether an input may be given although the table has its column.
        units: The units that the user chose for the result. They only give rise to warnings here.
    """
    analysis = FORMULAS_ALONE if subject is None else get_analysis(subject)
    has_table = table.source is not None
    analysis, inputs = analysis.origin.for_sweep(analysis, dict(inputs), has_table)
    supplied = supplied or {}
    if not has_table and (table.columns or table.options not in (None, {}, FileOptions())):
        raise InputError("columns and options say how to read cases, which is not given")

    as_typed = {**inputs, **supplied}
    typed = typed_formulas(analysis, inputs, formulas, further)
    tables = {}
    for label, request in (("cases", table), ("catalogue", catalogue)):
        if request.source is not None:
            likely = [*header_names(analysis), *(item.name for item in further)]
            likely += [name for name in typed.further if name not in as_typed]
            with naming(label):
                tables[label] = request.open(likely, ())
    if own_ratios := _own_ratios(analysis, typed, formulas, as_typed, tables):
        analysis = without_ratios(analysis, [ratio.name for ratio in own_ratios])
        with unheard_warnings():
            typed = typed_formulas(analysis, inputs, formulas, further)
    if added := [*_further_inputs(analysis, typed, as_typed, tables), *further]:
        analysis = dataclasses.replace(analysis, inputs=(*analysis.inputs, *added))
    for label, names in (("inputs", inputs), ("vary", supplied)):
        with naming(label):
            for name in names:
                analysis.input(name)

    offered = None
    if "catalogue" in tables:
        with naming("catalogue"):
            offered = _bound(analysis, [*inputs, *supplied], tables["catalogue"])
            if not offered.inputs:
                raise InputError("none of its columns is an input; name them under columns")
    to_supply = (*supplied, *(offered.inputs if offered else ()))
    constants = _constants(analysis, typed.of_inputs)
    derived: dict[str, Derivation] = {k: x for k, x in typed.of_inputs.items() if x.names}
    given = inputs | constants | _unset(analysis, [*derived, *to_supply])

    rows = None
    not_read: dict[str, Any] = {}
    if has_table:
        reader = tables["cases"].reader
        with naming("cases"):
            rows = _bound(analysis, given, tables["cases"], overriding)
        all_given = given | dict.fromkeys(rows.inputs)
        used = rows.found.headings_of(rows.inputs)
        complete = complete_inputs(analysis, all_given, reader, used)
        not_read = unread(analysis, all_given, reader, rows.found, used)
        with_plain = [*complete, *from_ratios(analysis, complete)]
        others = [name for name in with_plain if name not in rows.inputs]
        rows = rows._replace(found=_with_spare_names(rows.found, others))
    else:
        complete = analysis.with_defaults(given)
    left_blank = sorted({name for bound in (rows, offered) if bound for name in bound.left_blank})
    plain = from_ratios(analysis, complete, left_blank)
    derived = in_order(analysis, derived | plain, [*complete, *plain])

    parsed = {}
    for name, value in (given | complete | _unset(analysis, plain)).items():
        if rows is None or name not in rows.inputs:
            with naming(f"inputs.{name}"):
                parsed[name] = parse_values(value, analysis.input(name))
    # They are in the declared order, so that the samples do not depend on that of the arguments.
    random = {name: x for name in complete if isinstance(x := parsed.get(name), Distribution)}
    drawn = random if sampling else {}
    grid = {
        name: value if isinstance(value, Axis) else Axis.of(np.array([value.expectation]))
        for name, value in parsed.items()
        if name not in drawn
    }
    sampling = sampling or NO_SAMPLES
    samples, seed, draws = _draws(drawn, sampling)
    cases = Cases(
        analysis=analysis,
        inputs=(*complete, *plain),
        bound_rows=rows,
        grid=grid,
        random=random,
        samples=samples,
        method=sampling.method,
        seed=seed,
        draws=draws,
        derived=derived,
        formulas=(),
        supplied=to_supply,
        catalogue=offered,
        left_blank=tuple(left_blank),
        by_alias=frozenset(tables["cases"].reader.kept if has_table else ()),
        unread=not_read,
    )
    for ratio in own_ratios:
        if ratio.plain not in given and ratio.plain not in cases.in_rows:
            values = supplied.get(ratio.name, cases.typical_values()[ratio.name])
            warn_of_own_name(analysis, ratio, values)
    return _with_units_checked(cases, as_typed, formulas, units)
