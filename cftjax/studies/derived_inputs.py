"""Inputs that are computed from other inputs: by a user's formula, or from a ratio such as n."""

import contextlib
import dataclasses
import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import FurtherInput, Input, Ratio
from cftjax.errors import InputError, naming, warn
from cftjax.io.formulas import Formula, number_or_formula, parse_formula
from cftjax.io.units import measures_same, stated_unit
from cftjax.studies.bare_numbers import largest_size
from cftjax.studies.values import parse_values

_USUAL_UNITS = ("", "N", "mm", "MPa", "N·mm", "mm²", "mm³", "mm⁴", "N/mm", "kg/m", "s")


@dataclasses.dataclass(frozen=True)
class FromRatio:
    """Computes the plain input that a ratio stands for. It serves wherever a ``Formula`` does.

    Attributes:
        analysis: The analysis that has the ratio.
        ratio: The ratio.
        names: The inputs that it reads.
        left_blank: The inputs that count as not given where they are NaN.
    """

    analysis: Analysis
    ratio: Ratio
    names: tuple[str, ...]
    left_blank: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """The product, as a result's record shows it."""
        return f"{self.ratio.name} * {self.ratio.reference_text}"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        import jax.numpy as jnp

        from cftjax.analyses.evaluation import plain_input

        inputs = {name: values[name] for name in self.names}
        for name in self.left_blank:
            if name in inputs and (followed := self.analysis.input(name).default_from):
                inputs[name] = jnp.where(jnp.isnan(inputs[name]), values[followed], inputs[name])
        return plain_input(self.analysis, self.ratio, inputs)


Derivation: TypeAlias = Formula | FromRatio


class TypedFormulas(NamedTuple):
    """The inputs that a user gave as formulas.

    Attributes:
        of_inputs: Each such input's formula.
        further: The names that these or the study's own formulas read, and that are neither inputs
            nor outputs of the analysis. Each has the first formula that reads it.
    """

    of_inputs: dict[str, Formula]
    further: dict[str, Formula]


def _refuse_listed_formulas(values: Sequence[Any], known: Collection[str]) -> None:
    for text in (x for x in values if isinstance(x, str) and not stated_unit(x)):
        names = []
        with contextlib.suppress(InputError):  # it is refused later, as no number
            names = parse_formula(text).names
        if names and set(names) <= set(known):
            raise InputError(
                f"a list cannot hold a formula such as {text!r}; sweep a further name, as in "
                f'"k * {names[0]}" with k = [10, 20]'
            )


def _formula_in(
    given: Any, unit: str | None, known: Collection[str], prefers_quantity: bool
) -> Formula | None:
    """The formula in an input's value, or else ``None``. A further name has no ``unit`` yet."""
    if isinstance(given, list | tuple):
        _refuse_listed_formulas(given, known)
    if not isinstance(given, str):
        return None
    stated = stated_unit(given)
    formula = number_or_formula(given, stated if unit is None else unit)
    if not isinstance(formula, Formula):
        return None
    if not stated or not (unit is None or measures_same(stated, unit)):
        return formula
    # Text such as "0.01/m" is both a quantity and a formula.
    if not set(formula.names) <= set(known):
        return None
    reading = "a quantity" if prefers_quantity else "a formula"
    warn(f"{given!r} could be a quantity or a formula, and is read as {reading}")
    return None if prefers_quantity else formula


def typed_formulas(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    of_the_study: Sequence[Formula],
    further: Sequence[Input] = (),
) -> TypedFormulas:
    """Find the inputs that are formulas, and the further names that any formula reads."""
    declared = {item.name: item for item in (*analysis.inputs, *further)}
    outputs = {output.name for output in analysis.outputs}
    found = TypedFormulas(of_inputs={}, further={})

    def read_names(formula: Formula) -> None:
        for name in formula.names:
            if name not in declared and name not in outputs and name not in found.further:
                found.further[name] = formula
                read_input(name, None)

    def read_input(name: str, unit: str | None) -> None:
        with naming(f"inputs.{name}"):
            known = [*declared, *inputs]
            formula = _formula_in(inputs.get(name), unit, known, prefers_quantity=not of_the_study)
        if formula:
            found.of_inputs[name] = formula
            read_names(formula)

    for formula in of_the_study:
        read_names(formula)
    for name in inputs:
        if name in declared and not declared[name].choices:
            read_input(name, declared[name].unit)
    return found


def further_input(name: str, given: Any) -> FurtherInput:
    """An input that the analysis does not have. It is in N and mm if its value states a unit."""
    for unit in _USUAL_UNITS:
        with contextlib.suppress(InputError):
            parse_values(given, Input(name, unit))
            return FurtherInput(name, unit)
    return FurtherInput(name)


def is_users_own(
    ratio: Ratio, of_inputs: Iterable[Formula], of_the_study: Sequence[Formula], may_be_ratio: bool
) -> bool:
    """Whether the formulas use a ratio's name for something else, as in ``P_d >= n * load``.

    A formula of that name alone, such as the objective ``n``, means the ratio if it
    ``may_be_ratio``: if the name is given or varied, and the plain input is not.
    """
    is_in_input = any(ratio.name in formula.names for formula in of_inputs)
    readers = [formula for formula in of_the_study if ratio.name in formula.names]
    if not may_be_ratio:
        return is_in_input or bool(readers)
    return is_in_input or any(len(formula.names) > 1 for formula in readers)


def warn_of_own_name(analysis: Analysis, ratio: Ratio, values: Any) -> None:
    """Warn that a name is not taken for the ratio, if its values would suit that."""
    if largest_size(values) <= ratio.usual[1]:
        warn(
            f"a formula reads {ratio.name}, so it is a name of your own, and {ratio.plain} keeps "
            f"its default. For the ratio ({ratio.meaning}), use another name k in the formula, and "
            f'give {ratio.name} = "k". To confirm your own, give {ratio.plain} = '
            f"{analysis.input(ratio.plain).default}"
        )


def from_ratios(
    analysis: Analysis, given: Collection[str], left_blank: Sequence[str] = ()
) -> dict[str, FromRatio]:
    """The derivation of each plain input whose ratio is among the ``given`` inputs."""
    return {
        ratio.plain: FromRatio(
            analysis=analysis,
            ratio=ratio,
            names=(ratio.name, *(name for name in ratio.reads if name in given)),
            left_blank=tuple(left_blank),
        )
        for ratio in analysis.ratios
        if ratio.name in given
    }


def _source_of(analysis: Analysis, name: str, given: Collection[str]) -> str:
    """The input that holds the value of a name which a formula reads."""
    if name in analysis.choices:
        raise InputError(f"it reads {name}, which is a word, and not a number")
    if name in given:
        return name
    if not any(item.name == name for item in analysis.inputs):
        raise InputError(
            f"it reads {name}, which is an output of {analysis.name}; an input can be computed "
            f"only from inputs, and from further names that are not outputs"
        )
    if (followed := analysis.input(name).default_from) in given:
        return str(followed)
    raise InputError(
        f"it reads {name}, which is not a number given; give {name} itself, or write it out in the "
        f"inputs that you give"
    )


def in_order_of_need(needs: Mapping[str, Collection[str]]) -> list[str]:
    """The names, each after those among them that it needs. A circle is refused."""
    try:
        return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"inputs: the formulas go round in a circle: {circle[0]} needs "
            f"{', which needs '.join(circle[1:])}; give one of them a value"
        ) from None


def in_order(
    analysis: Analysis, derived: Mapping[str, Derivation], given: Collection[str]
) -> dict[str, Derivation]:
    """The derived inputs, in an order in which they can be computed."""
    needs = {}
    for name, derivation in derived.items():
        needs[name] = list(derivation.names)
        if isinstance(derivation, Formula):
            with naming(f"inputs.{name}"):
                needs[name] = [_source_of(analysis, x, given) for x in derivation.names]
    return {name: derived[name] for name in in_order_of_need(needs)}
