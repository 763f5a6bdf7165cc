"""What optimisation and reliability share: their cases, their formulas' names, and their table."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis, get_analysis
from cftjax.analyses.declaration import Input, Output
from cftjax.engine.compiler import Compiler
from cftjax.errors import InputError, naming, unheard_warnings, unknown
from cftjax.io.cells import as_numbers
from cftjax.io.formulas import Formula, parse_formula
from cftjax.io.results.metadata import Metadata, Provenance
from cftjax.io.tables.reader import Reader
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.case_formulas import MARGIN, CaseFormulas, FormulaCase
from cftjax.studies.cases import Cases, gather_cases
from cftjax.studies.sweep.plan import Plan, plan_sweep
from cftjax.studies.values import parse_values

UNSET = np.array([np.nan])
"""Stands in a table of cases for an input whose values the study itself supplies."""
MOST_CASES = 1_000_000
_USUAL_UNITS = ("", "N", "mm", "MPa", "N·mm", "mm²", "mm³", "mm⁴", "N/mm", "kg/m", "s")
_FORMULA_ALONE = Analysis(
    name="formula",
    function=lambda none: {"nothing": none},
    inputs=(Input("none", default=0),),
    outputs=(Output("nothing"),),
)


class TableRequest(NamedTuple):
    """A table, if there is one, and how to read it."""

    source: TableSource | None = None
    columns: Mapping[str, Any] | None = None
    options: Any = None

    def unit_of(self, name: str) -> str | None:
        """That of a column once it is converted; ``None`` if there is no such column."""
        if self.source is None:
            return None
        with unheard_warnings():
            reader = Reader.open(self.source, [name], self.columns, self.options)
            if not reader.find(name, None):
                return None
            return reader.convert({name: None}).columns[name].unit


def formula_of(text: Any) -> Formula:
    """The formula in an argument."""
    if not isinstance(text, str):
        raise InputError(f"expected a formula as text, not {text!r}")
    return parse_formula(text)


def subject_of(
    analysis: str | Analysis | None, inputs: Mapping[str, Any], has_cases: bool
) -> tuple[Analysis, dict[str, Any]]:
    """The analysis, once it has taken what describes its frame or its protocol; and the rest."""
    declared = _FORMULA_ALONE if analysis is None else get_analysis(analysis)
    return declared.origin.for_sweep(declared, dict(inputs), has_cases)


def _derived_in(analysis: Analysis, inputs: Mapping[str, Any]) -> dict[str, Formula]:
    """The numeric inputs that are given as formulas, and not as quantities such as "2 m"."""
    derived: dict[str, Formula] = {}
    for name in (x.name for x in analysis.inputs if not x.choices):
        if isinstance(text := inputs.get(name), str):
            with naming(f"inputs.{name}"):
                may_be_quantity = text.lstrip(" +-.")[:1].isdigit()
                with contextlib.suppress(*[InputError] * may_be_quantity):
                    formula = parse_formula(text)
                    derived |= {name: formula} if formula.names else {}
    return derived


def _further_input(name: str, given: Any) -> Input:
    """One that the analysis does not have, in N and mm if it states a unit."""
    for unit in _USUAL_UNITS:
        with contextlib.suppress(InputError):
            parse_values(given, Input(name, unit))
            return Input(name, unit)
    return Input(name)


def _known_names(analysis: Analysis) -> list[str]:
    return [x.name for x in analysis.inputs] + [x.name for x in analysis.outputs]


def with_inputs(analysis: Analysis, *further: Input) -> Analysis:
    """The analysis, with further inputs that its function never sees."""
    own, names = analysis.function, frozenset(x.name for x in further)
    return dataclasses.replace(
        analysis,
        inputs=(*analysis.inputs, *further),
        function=lambda **given: own(**{k: x for k, x in given.items() if k not in names}),
    )


def widened(
    analysis: Analysis,
    formulas: Iterable[Formula],
    inputs: Mapping[str, Any],
    tables: Mapping[str, TableRequest],
) -> Analysis:
    """The analysis, with a further input for each other name that the formulas read."""
    known, further = _known_names(analysis), {}
    every = [*formulas, *_derived_in(analysis, inputs).values()]
    for formula, name in ((x, name) for x in every for name in x.names if name not in known):
        if name in inputs:
            further[name] = _further_input(name, inputs[name])
        for label, table in tables.items():
            with naming(label):
                if name not in further and (unit := table.unit_of(name)) is not None:
                    further[name] = Input(name, unit)
        if name not in further:
            raise InputError(f"in {formula.text!r}: {unknown('name', name, [*inputs, *known])}")
    return with_inputs(analysis, *further.values())


def _check_names(analysis: Analysis, formula: Formula, given: Collection[str]) -> None:
    """Each must have a number in every case."""
    outputs = {x.name: x for x in analysis.outputs}
    for name in formula.names:
        if name in analysis.choices or (name in outputs and outputs[name].labels):
            raise InputError(f"in {formula.text!r}: {name} is a word, and not a number")
        if name not in (*given, *outputs) and analysis.input(name).default_from not in given:
            raise InputError(f"in {formula.text!r}: the input {name} is not given")


@dataclasses.dataclass(frozen=True)
class DesignStudy:
    """Cases that are checked and laid out. Some of their inputs are the study's to supply."""

    analysis: Analysis  # with the formulas' further inputs
    cases: Cases
    derived: dict[str, Formula]
    table: pd.DataFrame
    compiler: Compiler
    unfixed: tuple[str, ...] = ()  # choices that the study supplies

    @classmethod
    def of(
        cls, analysis: Analysis, inputs: Mapping[str, Any], table: TableRequest, backend: str
    ) -> Self:
        """From a ``widened`` analysis."""
        derived, compiler = _derived_in(analysis, inputs), Compiler(backend)
        given = {**inputs, **dict.fromkeys(derived, UNSET)}
        cases = gather_cases(analysis, given, table.source, None, "random", 0, *table[1:])
        if cases.count > MOST_CASES:
            raise InputError(f"{cases.count:,} cases pass the limit of {MOST_CASES:,}")
        plain = set(cases.inputs) - {*derived, *analysis.choices}
        for name, formula in derived.items():
            for other in set(formula.names) - plain:
                raise InputError(f"inputs.{name}: it reads {other}, which is not a number given")
        return cls(
            analysis=analysis,
            cases=cases,
            derived=derived,
            table=cases.table(0, cases.count),
            compiler=compiler,
        )

    @property
    def words(self) -> dict[str, str]:
        """The choices that a kernel can take as constants."""
        fixed = self.cases.fixed_choices if self.analysis.vectorised else {}
        return {name: word for name, word in fixed.items() if name not in self.unfixed}

    def numbers(self, table: pd.DataFrame, without: Collection[str] = ()) -> dict[str, Floats]:
        """The columns of inputs that a kernel reads."""
        names = (x for x in self.cases.inputs if x not in (*without, *self.words))
        return {name: as_numbers(table[name], float) for name in names}

    def formulas(
        self, values: Sequence[Formula], conditions: Sequence[Formula], variables: Sequence[str]
    ) -> CaseFormulas:
        """As functions of the variables. Outputs that they do not read are not computed."""
        read = set[str]()
        for formula in (*values, *conditions):
            _check_names(self.analysis, formula, self.cases.inputs)
            read |= {*formula.names, *(name + MARGIN for name in formula.names)}
        outputs = tuple(x for x in self.analysis.outputs if x.name in read)
        case = FormulaCase(
            analysis=dataclasses.replace(
                self.analysis, outputs=outputs or self.analysis.outputs[:1]
            ),
            derived=tuple(self.derived.items()),
            values=tuple(values),
            conditions=tuple(conditions),
            left_blank=self.cases.left_blank,
        )
        return CaseFormulas(
            case=case,
            columns=self.numbers(self.table, without=[*variables, *self.derived]),
            words=self.words,
            variables=list(variables),
            compiler=self.compiler,
        )

    def plan(self, added: Sequence[Output], keeps_outputs: bool, units: Units) -> Plan:
        """Of a table with the ``added`` columns, after any of the analysis's own outputs."""
        outputs = (*(self.analysis.outputs if keeps_outputs else ()), *added)
        for name in {x.name for x in added} & {*self.cases.inputs}:
            raise InputError(f"the result has a column {name}, so no input can be named so")
        whole = dataclasses.replace(self.analysis, outputs=outputs)
        return plan_sweep(whole, self.cases, None, None, units)

    def faults(self) -> pd.Series:
        """By the place of a case, what could not be read in its row of the table."""
        by_row, each = self.cases.faults(), self.cases.count // self.cases.shape[0]
        places = (by_row.index.to_numpy(int)[:, None] * each + np.arange(each)).ravel()
        return pd.Series(by_row.to_numpy().repeat(each), places)

    def finished(
        self, table: pd.DataFrame, metadata: Metadata, about: Mapping[str, Any], seed: int | None
    ) -> pd.DataFrame:
        """The result, with its status last, and with the record of how it was made."""
        ending = table[["status", "message"]].astype(str).astype("category")
        hidden = ["none"] * (self.analysis.name == _FORMULA_ALONE.name)
        table = pd.concat([table.drop(columns=[*ending, *hidden]), ending], axis=1)
        rows = self.cases.rows.about if self.cases.rows else None
        metadata.but(
            inputs=[name for name in metadata.inputs if name not in hidden],
            values={k: x for k, x in metadata.values.items() if k not in hidden}
            | {name: formula.text for name, formula in self.derived.items()},
            provenance=Provenance.of_study(seed, rows, **self.cases.unread, **self.compiler.used),
            design=dict(about),
        ).attach_to(table)
        return table
