"""Circular and rectangular filled tubes under Sakino's laws: their sections, and whole columns."""

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax.analyses.catalogue import declare
from cftjax.analyses.cft.tube_inputs import (
    FINER_LAWS,
    LAWS,
    TUBE,
    box_hardens,
    changes_in,
    parameters_of,
    tube_of,
)
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import WEIGHT, steel_modulus, weight_of
from cftjax.analyses.section import KINDS, columns
from cftjax.analyses.section.common import CHUNK_SIZE, SectionKind, limit_strains
from cftjax.analyses.section.part_outputs import share_outputs, shares_of
from cftjax.materials.law import CONCRETE, STEEL
from cftjax.members import cft
from cftjax.members.cft import (
    CALIBRATED_ECCENTRICITY,
    NEW_TEST_FACTOR,
    RANGES,
    Parameters,
)
from cftjax.sections.scaled import BiaxialSection, ScaledSection
from cftjax.solvers import Check

_MODEL = (*TUBE, steel_modulus(default=205000), *LAWS)
_LIMITS = limit_strains(eps_cu=0.03)
_ZERO_BY_SYMMETRY = {"x_gross", "y_gross", "x_centroid", "y_centroid", "Ixy", "EIxy"}
_IN_RANGE = Output(
    "in_range", "", "the tube lies within the tests that the parameters come from", flag=True
)
_REFERENCES = [
    "K. Sakino, H. Nakahara, S. Morino and I. Nishiyama, Behavior of centrally loaded concrete-"
    "filled steel-tube short columns, J. Struct. Eng. 130(2), 2004, from secondary sources.",
    "The fitted parameters: the Composite Column Database of Denavit, Zhou and Jenkins.",
]


def _model(
    given: Mapping[str, Any], parameters: Parameters
) -> tuple[cft.TubeModel, Array, list[Check]]:
    """The tube with its laws, whether it is in range, and the checks of its inputs."""
    (tube, checks), fc, fy = tube_of(given), given["fc"], given["fy"]
    model = cft.filled_tube(tube, fc, fy, given["Es"], parameters, box_hardens(given))
    ranges = {name: given["shape"].pick(**shapes) for name, shapes in RANGES.items()}
    (lowest, highest), values = given["parameters"].pick(**ranges), (tube.slenderness, fc, fy)
    within = (jnp.array(values) >= jnp.array(lowest)) & (jnp.array(values) <= jnp.array(highest))
    possible = jnp.isfinite(model.steel.stress(0.0))
    checks.append(
        Check(possible, "fy / Es or the wall's slenderness is far beyond the steel's law")
    )
    return model, within.all(), checks


def _prepared(model: cft.TubeModel, kind: SectionKind, given: Mapping[str, Any]) -> Any:
    if not kind.axes:
        return model.section()
    limits = given["eps_cu"], given["eps_su"]
    if kind.axes == 1:
        return model.scaled(*limits)
    return BiaxialSection.of(model.section(), *limits, is_tube=True)


def _shares(section: Any, kind: SectionKind, known: Mapping[str, Any]) -> dict[str, Any]:
    """The forces of the steel; and those of the core, which carries the rest."""
    plane = [known[name] for name in kind.plane]
    if kind.axes == 1:
        steel = section.tube.of_steel(*plane)
        values = {"N_steel": steel.N, "M_steel": steel.M}
    else:
        values = shares_of(section, plane, (STEEL, None))
    forces = (name.removesuffix("_steel") for name in values)
    return values | {f"{x}_concrete": known[x] - values[f"{x}_steel"] for x in forces}


def _declare(name: str, kind: SectionKind) -> None:
    lacks_shares = kind.plane and not any(x.name == f"N_{STEEL}" for x in kind.outputs)

    def function(**given: Any) -> Result:
        model, in_range, checks = _model(given, parameters_of(given))
        section = _prepared(model, kind, given)
        values, own = kind.function(section, **{x.name: given[x.name] for x in kind.inputs})
        values |= dict.fromkeys(_ZERO_BY_SYMMETRY & values.keys(), 0.0)
        values |= _shares(section, kind, given | values) if lacks_shares else {}
        # The calibrated set was fitted to columns alone.
        return values | {"in_range": in_range & (given["parameters"] != "calibrated")}, checks + own

    summary, _, rest = (inspect.getdoc(kind.function) or "").partition("\n")
    function.__doc__ = f"Filled tube: {summary[0].lower()}{summary[1:]}\n{rest}"
    shares = [
        x for label in (STEEL, CONCRETE) if lacks_shares for x in share_outputs(label, kind.axes)
    ]
    declare(
        inputs=(*_MODEL, *(_LIMITS if kind.axes else ()), *kind.inputs, *FINER_LAWS),
        outputs=(*kind.outputs, _IN_RANGE, *shares),
        name=name,
        references=_REFERENCES,
        chunk_size=CHUNK_SIZE,
    )(function)


for _name, _kind in KINDS.items():
    if _name not in columns.COLUMNS:
        _declare(f"cft_{_name}", _kind)

_COLUMN = (
    *_MODEL,
    *_LIMITS,
    Input(
        "confinement_loss",
        "",
        "a column divides its confinement by 1 + this × e/D",
        at_least=0,
        optional=True,
    ),
    dataclasses.replace(columns.BOW, default=None, optional=True),
    *columns.SPAN_INPUTS,
)
_OF_A_COLUMN = (
    Output(
        "needs_bracing",
        "",
        "the width B is less than D, and buckling in the plane of B was not checked",
        flag=True,
    ),
    _IN_RANGE,
    *WEIGHT,
)
_OF_A_NEW_TEST = (
    Output(
        "P_low",
        "N",
        "peak load that 95 % of new tests exceed, by the best_estimate set",
        optional=True,
    ),
    Output(
        "P_high",
        "N",
        "peak load that 5 % of new tests exceed, by the best_estimate set",
        optional=True,
    ),
)


def _column(
    result: columns.ColumnResult, given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Check]]:
    chosen, limits = parameters_of(given), (given["eps_cu"], given["eps_su"])
    e = maximum(jnp.abs(given["e_top"]), jnp.abs(given["e_bot"]))
    left = chosen.confinement / (1 + chosen.confinement_loss * e / given["D"])
    model, in_range, checks = _model(given, chosen._replace(confinement=left))

    def turned() -> ScaledSection:
        return model._replace(tube=model.tube.turned()).scaled(*limits)

    values, own = columns.about_its_axes(result, given, chosen.bow, model.scaled(*limits), turned)
    widest = given["shape"].pick(**CALIBRATED_ECCENTRICITY)
    is_narrow = (given["shape"] == "rectangular") & (given["B"] < given["D"])
    flags = {
        "needs_bracing": is_narrow & (given["axis"] == "x"),
        "in_range": in_range & ((given["parameters"] == "published") | (e <= widest * given["D"])),
    }
    steel_area, core_area, _, _ = model.tube.properties()
    return values | flags | weight_of(steel_area, core_area), [*checks, *own]


@declare(
    inputs=(*_COLUMN, *FINER_LAWS),
    outputs=(*columns.PEAK_OUTPUTS, *_OF_A_COLUMN, columns.GOVERNING_AXIS, *_OF_A_NEW_TEST),
    references=_REFERENCES,
    chunk_size=1000,
)
def cft_column(**given: Any) -> Result:
    """Filled tube: the peak load of a pin-ended column, with second-order effects.

    It bends in the plane of D, with a bow on the side of the larger eccentricity. With an axis of
    "weaker", it may instead buckle in the plane of B.
    """
    values, checks = _column(columns.peak_result, given)
    is_known = (given["parameters"] == "best_estimate") & (not changes_in(given))
    factor = jnp.where(is_known, given["shape"].pick(**NEW_TEST_FACTOR), jnp.nan)
    return values | {"P_low": values["P_max"] / factor, "P_high": values["P_max"] * factor}, checks


@declare(
    inputs=(*_COLUMN, *columns.CURVE_INPUTS, *FINER_LAWS),
    outputs=(*columns.CURVE_OUTPUTS, *_OF_A_COLUMN, columns.GOVERNING_AXIS),
    references=_REFERENCES,
    chunk_size=CHUNK_SIZE,
)
def cft_column_curve(**given: Any) -> Result:
    """Filled tube: a pin-ended column's load against its deflection and shortening, past the peak.

    Sweep along from 0 to 1 for the curve, whose peak is at 0.5. Sweep place for the column's shape.
    """
    return _column(functools.partial(columns.curve_result, given), given)
