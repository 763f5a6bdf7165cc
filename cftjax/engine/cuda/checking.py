"""Setting a card's results against the CPU's, for some of the same cases.

The two do the same arithmetic, except in functions such as ``pow``, whose last digits may differ.
Those digits can decide a case on a tie, and they are all there is of a result that should be zero.
So a case that differs is computed many times more, by a CPU kernel in which those functions err
at random. The card's result must lie within the scatter that this causes.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cftjax._status import Status
from cftjax.engine.cuda.driver import OR_THE_CPU
from cftjax.engine.kernel import Columns, Kernel, Layout, Program
from cftjax.engine.llvm import machine, runtime
from cftjax.engine.llvm.program import VectorBuilder, translated
from cftjax.errors import InputError, unheard_warnings

CHECKED_CASES = 32
"""A study checks so many cases of each launch, until a card has solved so many rightly."""
_REPEATS = 64  # of a case that differs
_STATUS = "the status"
_MULTIPLIER = 6364136223846793005  # of Knuth's linear congruential generator

_Arrays = list[NDArray[Any]]  # each has a row for every case, and a column for every point


class _ErringTarget(runtime.VectorTarget):
    """A CPU whose library functions are off by up to four units in the last place."""

    def library_call(self, function: str, count: int) -> str:
        vector = f"<{self.lanes} x double>"
        integers = f"<{self.lanes} x i64>"
        arguments = ", ".join([f"{integers} %wanted", *(f"{vector} %x{i}" for i in range(count))])
        factors = ", ".join(f"i64 {pow(_MULTIPLIER, i + 1, 2**63)}" for i in range(self.lanes))
        exact = super().library_call(function, count).replace("@each.", "@exact.")
        return f"""{exact}
@random.{function} = internal global i64 1
define internal {vector} @each.{function}({arguments}) nounwind {{
%state = load i64, ptr @random.{function}
%scaled = mul i64 %state, {_MULTIPLIER}
%next = add i64 %scaled, 1
store i64 %next, ptr @random.{function}
{runtime.splat("%states", self.lanes, "i64", "%next")}
%mixed = mul {integers} %states, <{factors}>
%draws = ashr {integers} %mixed, splat (i64 61)
%units = sitofp {integers} %draws to {vector}
%errors = fmul {vector} %units, splat (double 0x3CB0000000000000)
%factors = fadd {vector} %errors, splat (double 1.0)
%exact = call {vector} @exact.{function}({arguments})
%result = fmul {vector} %exact, %factors
ret {vector} %result
}}"""

    def routine(self, operation: str, scalar: str) -> str | None:
        """A card rounds a multiply-add once, which some processors have no instruction for."""
        if operation != "multiply_add":
            return None
        vector = f"<{self.lanes} x {scalar}>"
        arguments = f"{vector} %a, {vector} %b, {vector} %c"
        return f"""define internal {vector} @multiply_add.{scalar}({arguments}) nounwind {{
%result = call {vector} @llvm.fma({arguments})
ret {vector} %result
}}"""


@dataclasses.dataclass(frozen=True)
class _ErringBuilder(VectorBuilder):
    @property
    def target(self) -> Any:
        return "erring", self.processor

    @property
    def written_for(self) -> runtime.VectorTarget:
        return _ErringTarget(self.processor.lanes)


def _on_cpu(program: Program, inputs: _Arrays, like: _Arrays, halt: NDArray[np.int32]) -> _Arrays:
    """The CPU's results, with the shapes and types of those ``like`` them."""
    count, points = like[0].shape
    results = [np.empty((count, points), array.dtype) for array in like]
    columns = Columns(
        inputs=[np.broadcast_to(array, (count, points)).flatten() for array in inputs],
        results=[array.reshape(-1) for array in results],
        points=points,
        stride=1,
        halt=halt,
    )
    program.bind(columns)(0, count)
    return results


def _some_of(cases: NDArray[np.intp]) -> NDArray[np.intp]:
    """Evenly spread, from the first to the last."""
    places = np.linspace(0, len(cases) - 1, min(len(cases), CHECKED_CASES))
    return cases[places.round().astype(int)]


def _is_among(found: NDArray[Any], answers: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each of the card's results is one of the CPU's answers, or within their scatter.

    The answers lie along the first axis. A float may also be off in the second half of its digits,
    or of the digits of its column's median if that is larger.
    """
    same = (answers == found).any(axis=0)
    if found.dtype.kind != "f":
        return same
    same |= np.isnan(found) & np.isnan(answers).any(axis=0)
    finite = np.where(np.isfinite(answers), answers, np.nan)
    sizes = np.abs(finite[~np.isnan(finite)])
    usual = np.quantile(sizes, 0.5, method="lower") if len(sizes) else 0
    least = np.fmin.reduce(finite)
    most = np.fmax.reduce(finite)
    with np.errstate(over="ignore"):
        rounding = np.sqrt(np.finfo(found.dtype).eps) * np.fmax(np.abs(most), usual)
        margin = rounding + (most - least)
        return same | ((found >= least - margin) & (found <= most + margin))


def _shown(layout: Layout, name: str, result: Any) -> str:
    if name == _STATUS and 0 <= result < len(layout.causes):
        status, message = layout.causes[result]
        return Status(status).name.lower() + (f" ({message})" if message else "")
    return str(result)


def _check_scatter(
    kernel: Kernel, card: str, inputs: _Arrays, results: _Arrays, halt: NDArray[np.int32]
) -> None:
    """Refuse one case that differs, unless the last digits of library functions can explain it."""
    signature = kernel.signature
    layout = kernel.program.layout
    with unheard_warnings():
        erring = translated(_ErringBuilder(signature, machine.host()))
    repeated = [np.repeat(array, _REPEATS, axis=0) for array in results]
    scattered = _on_cpu(erring, inputs, repeated, halt)
    expected = _on_cpu(kernel.program, inputs, results, halt)
    names = [*layout.values, _STATUS, *layout.slopes]
    for name, (found,), exact, others in zip(names, results, expected, scattered, strict=True):
        for point in np.flatnonzero(~_is_among(found, np.concatenate([exact, others]))):
            given = ", ".join(
                f"{input_name} = {np.broadcast_to(array[0], found.shape)[point]}"
                for input_name, array in zip(signature.inputs, inputs, strict=True)
            )
            raise InputError(
                f"{card} and the CPU disagree on {signature.case}, so its results are not used: "
                f"{name} is {_shown(layout, name, found[point])} on the card and "
                f"{_shown(layout, name, exact[0, point])} on the CPU, where {given}; please "
                f"report this, and meanwhile try the backend xla, {OR_THE_CPU}"
            )


def check_against_cpu(
    kernel: Kernel, card: str, inputs: _Arrays, results: _Arrays, halt: NDArray[np.int32]
) -> int:
    """Compute some of a launch's cases again, with the CPU's kernel of the same signature.

    Returns:
        How many of those cases were solved. A failed case has no numbers to compare.

    Raises:
        InputError: If the card's results are not the CPU's.
    """
    layout = kernel.program.layout
    good_causes = [code for code, (status, _) in enumerate(layout.causes) if status == Status.OK]
    is_ok = np.isin(results[len(layout.values)], good_causes)
    solved = np.flatnonzero(is_ok.any(axis=1))
    # Where most cases fail, a sample by place alone could miss every number.
    sample = np.union1d(_some_of(np.arange(len(is_ok))), _some_of(solved))
    inputs = [array[sample] for array in inputs]
    results = [array[sample] for array in results]

    expected = _on_cpu(kernel.program, inputs, results, halt)
    agrees = [_is_among(x, y[None]).all(axis=1) for x, y in zip(results, expected, strict=True)]
    for case in np.flatnonzero(~np.all(agrees, axis=0)):
        if not halt[0]:
            alone = slice(case, case + 1)
            _check_scatter(
                kernel, card, [x[alone] for x in inputs], [x[alone] for x in results], halt
            )
    return len(np.intersect1d(sample, solved))
