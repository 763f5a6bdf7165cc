"""Every analysis, with its derivatives, lowers for CUDA, fills the GPU and never calls back."""

import re
import tomllib

import jax
import pytest

import cftjax
from cftjax.analyses.catalogue import built_in_analyses
from cftjax.cli.starters import starter_config
from cftjax.engine.tracing import OneCase, working_in
from cftjax.engine.xla import chunk_function
from cftjax.io.config.schema import ReductionConfig
from cftjax.studies.binding import bind
from cftjax.studies.sweep.jobs import Job
from cftjax.studies.sweep.plan import plan_sweep
from cftjax.studies.sweep.reduction import plan_reduction

CHUNK = 211  # a prime, which no other array has for a length


def loops_in(program):
    """For each loop, whether its state spans the whole chunk."""
    states = re.findall(r"stablehlo\.while\(.*?\) : (.*)", program)
    assert len(states) == program.count("stablehlo.while")
    return [bool(re.search(rf"[<x]{CHUNK}x", state)) for state in states]


def lowered_for_cuda(analysis, inputs):
    """The kernel that a sweep would run there, with a chunk of many cases even for a frame."""
    cases = bind(analysis, inputs)
    numbers = [name for name in cases.inputs if name not in analysis.choices]
    wrt = next(name for name in ("fc", "fy", *numbers[::-1]) if name in numbers)
    plan = plan_sweep(cases, None, wrt)
    job = Job.of(plan, plan_reduction(plan, ReductionConfig()), chunk_size=CHUNK)
    function, columns = chunk_function(OneCase(job.model().signature))
    with working_in(job.precision):
        exported = jax.export.export(function, platforms=["cuda"])(columns)
    assert exported.platforms == ("cuda",)
    assert len(exported.out_avals) == len(plan.metadata.outputs) + 1 > len(plan.outputs) + 1
    return exported.mlir_module()


# Each of these shares its mechanics with another that is lowered in every run.
SLOW = ("cft_biaxial_contour", "cft_cantilever_history", "cft_column", "cft_interaction")
SLOW += ("frame_design", "frame_history", "frame_pushover", "joint_cruciform")
BUILT_IN = [
    pytest.param(x, marks=pytest.mark.slow if x.name in SLOW else ()) for x in built_in_analyses()
]


@pytest.mark.parametrize("analysis", BUILT_IN, ids=lambda x: x.name)
def test_built_in(analysis):
    program = lowered_for_cuda(analysis, tomllib.loads(starter_config(analysis))["inputs"])
    assert set(re.findall(r"custom_call @(\w+)", program)) <= {"cusolver_syevd_ffi"}
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", program)
    assert all(loops_in(program))
    assert loops_in(program) or analysis.name in (
        "encased_code_strength",
        "jacketed_column",
        "joint_diaphragm",
        "joint_local",
        "joint_panel",
    )


def test_a_section_of_parts_and_a_cyclic_law():
    shape = {"kind": "rectangle", "width": 10, "height": 20}
    law = {"kind": "elastic_plastic", "fy": "fy", "Es": 2e5}
    section = cftjax.section_analysis("interaction", [{"shape": shape, "law": law}])
    cyclic = cftjax.cyclic_analysis("menegotto_pinto", [0.01, -0.01])
    assert "custom_call" not in lowered_for_cuda(section, {"fy": 300, "along": [0, 0.5]})
    assert "custom_call" not in lowered_for_cuda(cyclic, {"fy": 300, "E": 2e5, "step": [0, 1]})


def test_a_loop_over_a_part_of_the_chunk_would_be_noticed():
    @cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")])
    def piecemeal(x):
        one_by_one = jax.custom_batching.sequential_vmap(
            lambda x: jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, x)
        )
        return {"y": x * one_by_one(jax.lax.stop_gradient(x))}

    assert not all(loops_in(lowered_for_cuda(piecemeal, {"x": 1})))


def test_a_callback_would_be_noticed():
    @cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")])
    def chatty(x):
        jax.debug.callback(print, x)
        return {"y": x}

    with pytest.raises((ValueError, NotImplementedError), match=r"callback|lowering platform"):
        lowered_for_cuda(chatty, {"x": 1})
