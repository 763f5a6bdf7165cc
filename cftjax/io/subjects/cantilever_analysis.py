"""``cftjax.cantilever_analysis``: a cycled cantilever, with a user's own protocol or section."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from cftjax.analyses.cantilever import CANTILEVER_KINDS, CantileverKind, CycledTest, setting_of
from cftjax.analyses.catalogue import Analysis, enter_built_in
from cftjax.analyses.cft import cantilever as tube
from cftjax.analyses.declaration import Input, Origin, Output
from cftjax.analyses.evaluation import Result
from cftjax.errors import InputError, naming, one_of
from cftjax.io.subjects.protocols import KEYS, LoadingPlan, plan_loading
from cftjax.io.subjects.section_builders import GivenSection, SectionBuilder
from cftjax.io.subjects.section_checks import sideways_checks
from cftjax.materials import CrackingConcrete, CyclicLaw, Elastic, Popovics, SakinoSun
from cftjax.materials.law import CONCRETE, STEEL
from cftjax.members.cantilever_models import LONGEST_HINGE, composed_cantilever
from cftjax.sections import Part
from cftjax.sections.soundness import examine
from cftjax.solvers import Check

_OF_A_TUBE = "cft_"
_CHUNK_SIZE = 16
_SHAPING = "The drifts are set by [protocol], or by amplitudes and cycles, or history, in a sweep."
_REFERENCES = (
    "K. Sakino, H. Nakahara, S. Morino and I. Nishiyama, J. Struct. Eng. 130(2), 2004.",
    "The wall's constants were fitted to the tests of Iura, Orino and Ishizawa, and of Kawaguchi "
    "and Morino (2001).",
)
_OF_A_SECTION = (
    Input("hinge", "mm", "length of the plastic hinge at the base", above=0, example=300),
    Input("GA", "N", "elastic shear stiffness; rigid unless given", above=0, optional=True),
)


class _Member(NamedTuple):
    """A tube, or a user's section, as the analyses of a cantilever take it."""

    function: Callable[[CantileverKind, LoadingPlan, Mapping[str, Any]], Result]
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...] = ()  # that it adds to the summary
    builder: SectionBuilder | None = None


def _of_a_tube(kind: CantileverKind, plan: LoadingPlan, given: Mapping[str, Any]) -> Result:
    member, checks = tube.tube_member(given, plan.mesh)
    test = CycledTest.of(member.scaled, plan.protocols, given)
    values, own = kind.function(test, given)
    own.append(tube.shear_check(given, values["Q_max" if "Q_max" in values else "Q"]))
    return values | tube.damage_of(member, test.result, given), checks + own


class _Linear(CyclicLaw):
    law: Elastic

    def start(self, zero: Any) -> None:
        return None

    def step(self, state: None, strain: Any) -> tuple[Any, None]:
        return self.law.stress(strain), None


def _cyclic_law(part: Part, name: str) -> CyclicLaw:
    law: Any = part.law
    if isinstance(law, CyclicLaw):
        return law
    if isinstance(law, Popovics | SakinoSun):
        return CrackingConcrete(law)
    if isinstance(law, Elastic):
        return _Linear(law)
    raise InputError(
        f"{name} has the law {type(law).__name__}, which cannot unload; give steel MenegottoPinto, "
        f"OhiAkiyamaType or BucklingSteel, and concrete Popovics or SakinoSun"
    )


def _of_a_section(
    builder: SectionBuilder, kind: CantileverKind, plan: LoadingPlan, given: Mapping[str, Any]
) -> Result:
    section, names, checks = builder.built(given)
    laws = [_cyclic_law(*each) for each in zip(section.parts, names, strict=True)]
    # The checks of a section need no more of a law than its first slope.
    plain = [
        dataclasses.replace(
            part,
            law=Elastic(law.trial(law.start(jnp.zeros(())), jnp.asarray(1e-6))[1]),
            kind=part.kind or (CONCRETE if isinstance(law, CrackingConcrete) else STEEL),
        )
        for part, law in zip(section.parts, laws, strict=True)
    ]
    for part, name in zip(section.parts, names, strict=True):
        if part.limit_strain is not None:
            raise InputError(f"{name} has a limit_strain, but nothing in a cantilever breaks")
    L, hinge = given["L"], given["hinge"]
    checks += [*examine(plain, names)[1], *sideways_checks(1, plain, names, {})]
    checks.append(
        Check(hinge <= LONGEST_HINGE * L * (1 + 1e-9), f"hinge must be at most {LONGEST_HINGE} L")
    )
    member = composed_cantilever(
        section.parts, laws, hinge, setting_of(given, given["GA"], plan.mesh)
    )
    values, own = kind.function(CycledTest.of(member, plan.protocols, given), given)
    return values, checks + own


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ProtocolOrigin(Origin):
    """``protocol`` is like the table of a config."""

    protocol: Mapping[str, Any]
    member: _Member = dataclasses.field(repr=False)
    is_standard: bool

    def config_tables(self) -> Mapping[str, Mapping[str, Any]]:
        return {} if "history" in self.protocol else {"protocol": self.protocol}

    def for_sweep(
        self, analysis: Analysis, inputs: dict[str, Any], has_cases: bool
    ) -> tuple[Analysis, dict[str, Any]]:
        """The inputs may hold the protocol. Unless they name some histories, all of them run."""
        own = {item.name for item in analysis.inputs}
        loading = {key: inputs[key] for key in KEYS if key in inputs and key not in own}
        if loading and not self.is_standard:
            raise InputError(
                f"the analysis has its protocol already, so it takes no {min(loading)}"
            )
        if loading:
            analysis = _analysis_of(
                analysis.name, self.member, plan_loading(loading), is_standard=False
            )
        inputs = {key: value for key, value in inputs.items() if key not in loading}
        names = list(analysis.choices.get("protocol", ()))
        if names and "protocol" in inputs:  # a table's tests may be numbered
            asked = inputs["protocol"]
            inputs["protocol"] = str(asked) if np.ndim(asked) == 0 else [str(x) for x in asked]
        return analysis, inputs if has_cases or not names else {"protocol": names} | inputs


def _analysis_of(name: str, member: _Member, plan: LoadingPlan, is_standard: bool) -> Analysis:
    kind = CANTILEVER_KINDS[name.removeprefix(_OF_A_TUBE)]
    inputs, builder = kind.all_inputs(plan.protocols), member.builder
    outputs = (*kind.outputs, *(member.outputs if kind is CANTILEVER_KINDS["cantilever"] else ()))
    if builder:
        builder.refuse_names(
            {x.name for x in (*_OF_A_SECTION, *inputs)} | {x.name for x in outputs}, name
        )
    summary = inspect.getdoc(kind.function) or ""
    return Analysis(
        name=name,
        function=lambda **given: member.function(kind, plan, given),
        inputs=(*member.inputs, *inputs),
        outputs=outputs,
        description=f"{summary if builder else 'Tube: t' + summary[1:]}\n\n{_SHAPING}",
        references=() if builder else _REFERENCES,
        chunk_size=_CHUNK_SIZE,
        parts=builder.data if builder else None,
        subject={"protocol": plan.described},
        origin=_ProtocolOrigin(
            settings=KEYS,
            advice="the protocol: see [protocol], or cftjax.cantilever_analysis",
            own_code=builder is None or builder.data is not None,
            protocol=plan.described,
            member=member,
            is_standard=is_standard,
        ),
    )


_TUBE = _Member(function=_of_a_tube, inputs=tube.INPUTS, outputs=tube.DAMAGE)


def described_cantilever(
    kind: str,
    section: GivenSection | None,
    inputs: Sequence[Input],
    protocol: Mapping[str, Any],
    folder: Path,
) -> Analysis:
    """As ``cantilever_analysis``, with the protocol as the table of a config in this folder."""
    member, names = _TUBE, [f"{_OF_A_TUBE}{name}" for name in CANTILEVER_KINDS]
    if section is not None:
        builder, names = SectionBuilder.of(section, inputs), list(CANTILEVER_KINDS)
        function = functools.partial(_of_a_section, builder)
        member = _Member(
            function, inputs=(*builder.inputs.values(), *_OF_A_SECTION), builder=builder
        )
    with naming("analysis"):
        one_of(f"analysis of a cantilever with{'out' * (section is None)} parts", kind, names)
    with naming("protocol"):
        plan = plan_loading(protocol, folder)
    return _analysis_of(kind, member, plan, is_standard=not protocol)


def cantilever_analysis(
    kind: str,
    section: GivenSection | None = None,
    inputs: Sequence[Input] = (),
    *,
    amplitudes: Any = None,
    cycles: int | Sequence[int] | None = None,
    history: Any = None,
    mesh: int | None = None,
) -> Analysis:
    """Make an analysis of a cycled cantilever, to sweep, fit and study like any other.

    The standard protocol, which is cftjax's own choice, has two cycles at each of 0.25, 0.5, 1,
    1.5, 2, 3, 4 and 5 %. The input ``drift_factor`` multiplies every drift, case by case: use it
    for a protocol in yield displacements, or give 1 / L for a history in mm. A drift of 0.4 or more
    is ``invalid_input``. The input ``step`` counts your own points from 0; with ``amplitudes``, the
    peaks.

    A history is followed straight from one reversal to the next. If over 40 reversals are smaller
    than 1 % of the largest drift, they are taken for noise and left out. A step is at most a
    twentieth of the largest drift, and results between two steps are interpolated.

    A section's steel is ``MenegottoPinto``, ``OhiAkiyamaType`` or ``BucklingSteel``, and its
    concrete ``Popovics`` or ``SakinoSun``. ``Elastic`` serves too, and so does any ``CyclicLaw``.

    Args:
        kind: ``"cft_cantilever"`` or ``"cft_cantilever_history"`` for a tube; or, with a section,
            ``"cantilever"`` or ``"cantilever_history"``.
        section, inputs: As for ``section_analysis``, with cyclic laws.
        amplitudes: The drifts of the cycles, as ratios or as text such as ``"2 %"``.
        cycles: How many there are at each amplitude: one number, or a list.
        history: In place of those, the drifts to pass through: a list; a table's file; a mapping
            with its ``file``, ``column``, ``unit``, ``options`` and ``by``; or a mapping from names
            to lists. Several histories are the choices of the input ``protocol``.
        mesh: From 1 to 4: the factor on the numbers of stations, fibres and steps.
    """
    given = {"amplitudes": amplitudes, "cycles": cycles, "history": history, "mesh": mesh}
    protocol = {key: value for key, value in given.items() if value is not None}
    return described_cantilever(kind, section, inputs, protocol, Path())


for _kind in CANTILEVER_KINDS:
    enter_built_in(described_cantilever(f"{_OF_A_TUBE}{_kind}", None, (), {}, Path()))
