"""The model of a fit, tied to its parameters and to the columns of its table."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming, one_of
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.formulas import Formula, number_or_formula, parse_formula
from cftjax.io.tables.headings import split_heading, unit_within
from cftjax.io.units import is_unit
from cftjax.studies.binding import OpenTable
from cftjax.studies.fit.models import FunctionModel, RowModel
from cftjax.studies.fit.settings import ModelRecord, finite_number, named_values
from cftjax.studies.table_inputs import complete_inputs


def likely_names(texts: Iterable[Any]) -> list[str]:
    """The names in those of ``texts`` that are formulas, by which a file's header is found."""
    names = []
    for text in (text for text in texts if isinstance(text, str)):
        names.append(text)
        with contextlib.suppress(InputError):
            names += parse_formula(text).names
    return names


def _output_for(analysis: Analysis, output: str | None, target: str) -> str:
    """The output that predicts the target: the one given, or else the target's namesake."""
    numbers = [item.name for item in analysis.outputs if item.is_number]
    if output is not None:
        with naming("output"):
            return one_of("numeric output", output, numbers)
    named = [name for name in numbers if f"{split_heading(target)[0]}_".startswith(f"{name}_")]
    if not named and len(numbers) != 1:
        raise InputError(f"say by output which of {', '.join(numbers)} predicts {target!r}")
    return max(named or numbers, key=len)


def _source(value: Any, unit: str) -> float | str:
    """A constant in ``unit``, or the text of a formula."""
    if isinstance(value, str):
        value = number_or_formula(value, unit)
    return value.text if isinstance(value, Formula) else finite_number(value, unit)


@dataclasses.dataclass
class ModelBinding:
    """Asks the table for each column that a fit reads.

    Attributes:
        table: The table of tests.
        parameters: The names of the parameters.
        given: The inputs of the analysis that are not left at their defaults.
    """

    table: OpenTable
    parameters: Collection[str]
    given: list[str] = dataclasses.field(default_factory=list)

    def column(self, text: Any, unit: str | None = None) -> str:
        """A column's name or a formula of columns, as it will stand in the converted table."""
        if not isinstance(text, str):
            raise InputError(f"expected a column's name or a formula, not a {type(text).__name__}")
        if unit is not None and text in self.table.reader.sheet.headings:
            # What is compared with an analysis must be converted, however it is named.
            stem, stated = split_heading(text)
            within = unit_within(text, unit)
            name = stem if stated and is_unit(stated) else within[0] if within else ""
            if name:
                self.table.reader.entries[name] = ColumnConfig(column=text)
                text = name
        if not self.table.want(text, unit):
            self.table.want_formula(text)
        return text

    def _analysis(self, analysis: Analysis, output: str, inputs: Any) -> ModelRecord:
        """Find each input's source: a constant, a parameter, a column, or a formula of those."""
        sources: dict[str, float | str] = {}
        words = {}
        cells = self.table.reader.sheet.cells
        for name, value in named_values("inputs", inputs).items():
            with naming("inputs"):
                item = analysis.input(name)
            with naming(f"inputs.{name}"):
                if item.choices:
                    words[name] = item.choices[item.index_of(value)]
                else:
                    sources[name] = _source(value, item.unit)
            is_constant = not isinstance(sources.get(name), str)
            if is_constant and name in cells and cells[name].nunique() > 1:
                raise InputError(f"{name} is given both as an input and as a column of the data")
        for group in ([item.name for item in group] for group in analysis.alternatives()):
            if not {*sources, *words} & {*group}:
                sources |= {name: name for name in group if name in self.parameters}
        sources |= {name: name for name in self.table.want_inputs(analysis, [*sources, *words])}

        formulas = {name: x for name, x in sources.items() if isinstance(x, str)}
        columns = []
        for name, text in formulas.items():
            with naming(f"inputs.{name}"):
                for word in analysis.choices.keys() - {name} & set(parse_formula(text).names):
                    raise InputError(f"{word} is a choice, so a formula cannot use it")
                if text.isidentifier() and text not in self.parameters:
                    self.table.want(text, analysis.input(name).unit)
                columns += self.table.want_formula(text, self.parameters)
        used = {name for text in formulas.values() for name in parse_formula(text).names}
        for name in (name for name in self.parameters if name not in used):
            with naming("start or fixed"):
                analysis.input(name)
            raise InputError(f"{name} is a parameter, but inputs sets it or its alternative")
        self.given = [*sources, *words]
        taken = self.table.reader.taken_by(self.table.wanted, self.table.known_names)
        complete = complete_inputs(analysis, sources | words, self.table.reader, taken)
        return ModelRecord(
            kind="analysis",
            text=analysis.name,
            columns=list(dict.fromkeys(columns)),
            output=output,
            left_blank=sorted(self.table.reader.left_blank),
            formulas=formulas,
            constants={name: x for name, x in complete.items() if name not in formulas},
            references=list(analysis.references),
            parts=None if analysis.parts is None else [*map(dict, analysis.parts)],
            subject=None if analysis.subject is None else dict(analysis.subject),
        )

    def _function(self, function: Callable[..., Any]) -> tuple[RowModel, ModelRecord]:
        try:
            inspect.signature(function).bind("params", "row")
        except (TypeError, ValueError):
            raise InputError("the function must take (params, row), two mappings by name") from None
        model = FunctionModel(function, tuple(self.parameters))
        offered = [*self.table.reader.entries, *self.table.reader.sheet.headings]
        columns = model.columns_read(offered, self.table.want)
        for column in columns:
            self.table.want(column)
        name = getattr(function, "__name__", "model").strip("<>").replace("lambda", "model")
        return model, ModelRecord(kind="function", text=name, columns=columns)

    def model(
        self, model: Any, target: Any, output: str | None, inputs: Mapping[str, Any] | None
    ) -> tuple[RowModel, ModelRecord]:
        """The model as a function of one row, and in words. Text is a formula here."""
        if isinstance(model, Analysis):
            record = self._analysis(model, _output_for(model, output, str(target)), inputs)
            return record.build(model), record
        if output is not None or inputs:
            raise InputError("output and inputs are for an analysis, not a formula or a function")
        if callable(model):
            return self._function(model)
        if not isinstance(model, str):
            raise InputError(
                f"the model must be a function, a formula or an analysis, not {model!r}"
            )
        with naming("formula"):
            record = ModelRecord(
                kind="formula", text=model, columns=self.table.want_formula(model, self.parameters)
            )
            for name in self.parameters:
                if name not in parse_formula(model).names:
                    raise InputError(f"the parameter {name!r} does not appear in it")
        return record.build(), record
