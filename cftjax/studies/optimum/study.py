"""``cftjax.optimize``: the best design for each case of a sweep."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Output
from cftjax.engine.compiler import Compiler
from cftjax.errors import InputError, listed, naming, noting_warnings, warn
from cftjax.io.cells import as_numbers, spare_name
from cftjax.io.formulas import Formula
from cftjax.io.results.metadata import ColumnInfo, Metadata
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.binding import bind
from cftjax.studies.design import DesignStudy, formula_of
from cftjax.studies.formula_case import formula_scope
from cftjax.studies.open_table import TableRequest
from cftjax.studies.optimum.optima import Designs, DesignSearch, SizeCatalogue, VariedInputs
from cftjax.studies.statuses import remarks_in
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.values import whole_number

_SAMPLES_PER_INPUT = 128
_MOST_SAMPLES = 2**20
_MOST_POINTS = 1000
_BINDING = ColumnInfo(meaning="the constraints and bounds that keep the design from being better")
_UNSETTLED = "the search was still moving, so a better design may lie nearby"


def _formulas_in(name: str, given: str | Sequence[str] | None) -> list[Formula]:
    if given is None:
        return []
    with naming(name):
        return [
            formula_of(text) for text in (given if isinstance(given, list | tuple) else [given])
        ]


def _count(name: str, given: Any, least: int, most: int) -> int:
    with naming(name):
        if (count := whole_number(given, least)) > most:
            raise InputError(f"must be at most {most:,}")
    return count


def _inputs_at(
    study: DesignStudy, plan: Plan, search: DesignSearch, catalogue: SizeCatalogue, designs: Designs
) -> pd.DataFrame:
    """The cases with their designs, which are empty where none is feasible."""
    table = study.table.rename(columns=plan.renamed).iloc[designs.cases]
    table = table if len(table) == len(study.table) else table.reset_index(drop=True)
    is_feasible = search.is_feasible(designs.minima.values)
    values = np.where(is_feasible, search.varied.at(designs.minima.points)[0], np.nan)
    chosen = catalogue.rows.reindex(np.where(is_feasible, designs.rows, -1)).set_axis(table.index)
    taken = [*table.columns, *plan.result_columns, "binding"]
    for name, column in chosen.items():
        is_free = name in catalogue.inputs or name not in taken
        table[name if is_free else spare_name(str(name), [*taken, *chosen.columns])] = column
    return table.assign(**dict(zip(search.varied.bounds, values, strict=True)))


def _run_again(
    study: DesignStudy, plan: Plan, inputs: pd.DataFrame, formulas: Sequence[Formula]
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Run the whole analysis at each design, as a sweep would, and evaluate the formulas there."""
    analysis = study.cases.analysis
    outputs = tuple(output for output in plan.outputs if output in analysis.outputs)
    plain = dataclasses.replace(plan, cases=study.cases, outputs=outputs, scales={}, curve=None)
    table, tally = plain.solve(plain.model(study.compiler), inputs, None)
    for remark in remarks_in(tally):
        warn(remark)
    computed = {
        x.name: table[x.name].to_numpy(float, na_value=np.nan) for x in outputs if not x.labels
    }
    scope = formula_scope(analysis, study.numbers(table), computed)
    return table, [np.broadcast_to(x(scope), len(table)) for x in formulas]


def _names_where(names: Sequence[str], marks: np.ndarray) -> list[str]:
    """For each column of ``marks``, the names of its true rows, joined by semicolons."""
    patterns, places = np.unique(marks, axis=1, return_inverse=True)
    texts = ["; ".join(np.array(names, object)[pattern]) for pattern in patterns.T]
    return [texts[place] for place in places.ravel()]


def _binding(search: DesignSearch, designs: Designs, conditions: Sequence[Formula]) -> list[str]:
    """For each design, the constraints and the bounds that keep it from being better."""
    points = designs.minima.points
    bounds = search.varied.bounds
    names = [x.text for x in conditions]
    names += [f"{name} at its {end} bound" for end in ("lower", "upper") for name in bounds]
    marks = np.vstack([search.binding(designs), points <= 0, points >= 1])
    return _names_where(names, marks & search.is_feasible(designs.minima.values))


def _endings(
    study: DesignStudy,
    search: DesignSearch,
    designs: Designs,
    conditions: Sequence[Formula],
    table: pd.DataFrame,
    holds: np.ndarray,
) -> np.ndarray:
    """A status and a message for each design."""
    endings = table[["status", "message"]].to_numpy(object, copy=True)
    values = designs.minima.values
    is_ok = endings[:, 0] == "ok"
    endings[is_ok & ~designs.minima.is_settled, 1] = _UNSETTLED
    endings[is_ok & ~holds] = "not_converged", "the design broke a constraint when it was run again"
    texts = np.array([x.text for x in conditions], object)
    faults = study.faults()
    infeasible = np.flatnonzero(~search.is_feasible(values))
    again = search.evaluated(
        designs.cases[infeasible], designs.rows[infeasible], designs.minima.points[:, infeasible]
    )
    for number, place in enumerate(infeasible):
        if designs.cases[place] in faults.index:
            endings[place] = "invalid_input", faults[designs.cases[place]]
        elif np.isnan(values[0, place]):
            status, message = again.ending(number)
            endings[place] = status, f"every design that was tried fails, such as by: {message}"
        else:
            broken = listed([*texts[values[len(search.signs) :, place] < 0]])
            endings[place] = (
                "no_solution",
                f"no feasible design was found; the nearest fails {broken}",
            )
    return endings


def _described(
    plan: Plan, varied: VariedInputs, catalogue: SizeCatalogue, supplied: Sequence[str]
) -> Metadata:
    """The result's record, in which the inputs that the search supplied count as outputs."""
    metadata = plan.metadata
    return metadata.but(
        inputs=[name for name in metadata.inputs if name not in supplied],
        outputs=[*dict.fromkeys([*supplied, *metadata.outputs]), "binding"],
        values={name: x for name, x in metadata.values.items() if name not in plan.cases.supplied}
        | {name: {"from": low, "to": high} for name, (low, high) in varied.bounds.items()},
        columns=catalogue.columns | metadata.columns | {"binding": _BINDING},
    )


@noting_warnings()
def optimize(
    analysis: str | Analysis,
    /,
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    vary: Mapping[str, Any] | None = None,
    subject_to: str | Sequence[str] | None = None,
    catalogue: TableSource | None = None,
    catalogue_columns: Mapping[str, Any] | None = None,
    catalogue_options: Mapping[str, Any] | None = None,
    cases: TableSource | None = None,
    columns: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    points: int = 20,
    samples: int | None = None,
    seed: int = 0,
    units: Units = None,
    backend: str = "auto",
    **inputs: Any,
) -> pd.DataFrame:
    """Find the best design for each case: the best that meets every constraint.

    Every design is run again by the whole analysis, and is ``ok`` only if it meets every constraint
    then. A design at which the analysis fails is not feasible. ``no_solution`` says that no
    feasible design was found, and names what the nearest design fails.

    ``binding`` names the constraints that a move of 1e-5 of an input's range would break, and the
    bounds that the design lies on. For a catalogue, it names the constraints that the next better
    row fails. Every row of a catalogue is tried, and its other columns come along; with ``vary``
    too, each row is optimised first. The points of a front are evenly spaced in the second
    objective.

    Args:
        analysis: A name from ``list_analyses()``, or a function made with ``declare``.
        minimize: An output, or a formula of inputs and outputs, in N, mm and MPa.
        maximize: Likewise. Two objectives in all give a front.
        vary: Up to ten inputs to choose, each with its two bounds.
        subject_to: Conditions, such as ``"P_d >= 4e6"`` or ``"in_range"``, which may be joined
            by ``and``, ``or`` and ``not``.
        catalogue: A table of designs to choose from, such as a maker's sizes.
        catalogue_columns, catalogue_options: How to read it, as in ``read_table``.
        cases, columns, options: A table with a row for each case, as in ``sweep``.
        points: How many designs to seek along a front.
        samples: How many designs to try before polishing; by default 128 for each varied input.
        seed: Fixes those designs.
        units: Units for the outputs, as in ``sweep``.
        backend: ``"auto"``, ``"llvm"``, ``"cuda"`` or ``"xla"``, as for ``sweep``.
        **inputs: The other inputs, as in ``sweep``, and any further names that the formulas read.
            An input may be a formula of the others, such as ``B="D / 2"``.

    Returns:
        A row for each case, or for each point of its front: the design, the analysis's outputs
        there, ``binding``, ``status`` and ``message``. An objective that is a formula has the
        column ``objective``, or ``objective_2``.

    Example:
        >>> best = optimize("cft_code_strength", minimize="steel_area", vary={"t": (2, 20)},
        ...     subject_to="P_n >= 6e6", code="aij", shape="rectangular", D=300, fc=40, fy=325, L=0)
        >>> round(float(best.P_n[0])), best.binding[0]
        (6000000, 'P_n >= 6e6')
    """
    minimized = _formulas_in("minimize", minimize)
    maximized = _formulas_in("maximize", maximize)
    objectives = minimized + maximized
    conditions = _formulas_in("subject_to", subject_to)
    if len(objectives) not in (1, 2):
        raise InputError("give one objective by minimize or maximize; or two, for a front")
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping) or (not vary and catalogue is None):
        raise InputError('give a catalogue, or the inputs to vary, as in vary={"D": (150, 800)}')
    for name in vary.keys() & inputs.keys():
        raise InputError(f"{name} is given both in vary and as an input")
    bound = bind(
        analysis,
        inputs,
        TableRequest(cases, columns, options),
        formulas=[*objectives, *conditions],
        supplied=vary,
        catalogue=TableRequest(catalogue, catalogue_columns, catalogue_options),
        units=units,
    )
    conditions = list(bound.formulas[len(objectives) :])
    objectives = list(bound.formulas[: len(objectives)])
    declared = bound.analysis
    for formula in conditions:
        with naming("subject_to"):
            formula.check_condition([*bound.flags, *(x.name for x in declared.outputs if x.flag)])
    varied = VariedInputs.of(declared, vary)
    offered = SizeCatalogue.of(bound)
    study = DesignStudy(bound, Compiler(backend))
    shown = {*study.cases.inputs, *(x.name for x in declared.outputs)}
    named = dict(zip(("objective", "objective_2"), objectives, strict=False))
    added = {name: x for name, x in named.items() if x.text.strip() not in shown & {*x.names}}
    plan = study.plan(
        [Output(k, "", x.text) for k, x in added.items()], keeps_outputs=True, units=units
    )
    usual = _SAMPLES_PER_INPUT * max(len(vary), 1)
    samples = _count("samples", usual if samples is None else samples, 8, _MOST_SAMPLES)
    case = study.formula_case(objectives, conditions)
    search = DesignSearch(
        formulas=study.formulas(case, list(vary), len(offered.rows) * (samples if vary else 1)),
        signs=np.repeat([1.0, -1.0], [len(minimized), len(maximized)]),
        varied=varied,
        catalogue={name: as_numbers(offered.rows[name], float) for name in offered.inputs},
        rows=len(offered.rows),
        samples=samples,
        seed=_count("seed", seed, 0, 2**63),
    )
    every = np.arange(len(study.table))
    points = _count("points", points, 2, _MOST_POINTS)
    designs = search.best(every) if len(objectives) == 1 else search.front(every, points)

    chosen = _inputs_at(study, plan, search, offered, designs)
    result, values = _run_again(study, plan, chosen, [*added.values(), *conditions])
    holds = np.all([np.ones(len(result), bool), *(x > 0 for x in values[len(added) :])], axis=0)
    endings = _endings(study, search, designs, conditions, result, holds)
    result = result.assign(
        **dict(zip(added, values, strict=False)), binding=_binding(search, designs, conditions)
    )
    result = result.assign(**{name: result[name] * x for name, x in plan.scales.items()})
    metadata = _described(plan, varied, offered, [*vary, *offered.inputs, *study.cases.derived])
    if (failed := endings[:, 0] != "ok").any():
        results = [name for name in metadata.outputs if name != "binding"]
        result[results] = result[results].mask(np.repeat(failed[:, None], len(results), axis=1))
    axes = [name if name in added else x.text.strip() for name, x in named.items()]
    if len(axes) == 2:
        metadata = metadata.but(plots=[{"kind": "scatter", "x": axes[0], "y": axes[1:]}])
    about = {
        "kind": "optimization",
        "minimize": [x.text for x in minimized],
        "maximize": [x.text for x in maximized],
        "subject_to": [x.text for x in conditions],
        "rows of the catalogue": None if catalogue is None else search.rows,
        "samples": search.samples if vary else None,
    }
    return study.finished(
        result.assign(status=endings[:, 0], message=endings[:, 1]), metadata, about, seed
    )
