"""Running any function of scalars through the vector back end, and through XLA."""

import jax
import numpy as np

from cftjax.engine.kernel import Columns
from cftjax.engine.llvm import machine, runtime
from cftjax.engine.llvm.assembly import assemble
from cftjax.engine.llvm.program import VectorProgram
from cftjax.engine.llvm.translation import translate


def jaxpr_of(function, columns):
    scalars = [jax.ShapeDtypeStruct((), column.dtype) for column in columns]
    traced = jax.jit(lambda *xs: function(*xs[:-1])).trace(*scalars, np.int32(0))
    return getattr(traced, "lojax", traced).jaxpr


def by_llvm(function, *columns, processor=None):
    """A column for each number of the result."""
    processor, results = processor or machine.host(), translate(jaxpr_of(function, columns), None)
    module = assemble(results, runtime.Nest(processor.lanes, len(columns), False, 0, 0))
    code = machine.machine_code(module.text, processor)
    program = VectorProgram(machine.loaded(code, module.needs.c_functions), None, module.needs)
    written = [np.empty(len(columns[0]), result.dtype) for result in results]
    given = [np.ascontiguousarray(column) for column in columns]
    program.bind(Columns(given, written, points=1, stride=1))(0, len(columns[0]))
    return written


def by_xla(function, *columns):
    """Case after case, so that no batching rule has a part in it."""
    results = jax.jit(lambda columns: jax.lax.map(lambda xs: function(*xs), columns))(columns)
    leaves = (np.asarray(leaf).reshape(len(leaf), -1) for leaf in jax.tree.leaves(results))
    return [column for leaf in leaves for column in leaf.T]


def primitives_in(jaxpr):
    """Their names, with those of inner jaxprs."""
    names = set()
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        names.add(equation.primitive.name)
        for inner in jax.tree.leaves(list(equation.params.values())):
            names |= primitives_in(inner) if hasattr(inner, "eqns") else set()
    return names


def assert_same(ours, theirs, ulps=0, note=""):
    """Of one type, with the same signs of zeros, and within so many units in the last place."""
    assert len(ours) == len(theirs) > 0
    for place, (a, b) in enumerate(zip(ours, theirs, strict=True)):
        where = f"{note}, result {place}"
        assert a.dtype == b.dtype, where
        if a.dtype.kind != "f":
            np.testing.assert_array_equal(a, b, where)
            continue
        # XLA flushes subnormal results to zero, where the vector back end keeps them.
        limits = np.finfo(a.dtype)
        np.testing.assert_allclose(a, b, ulps * limits.eps, limits.tiny, err_msg=where)
        zeros = (a == 0) & (b == 0)
        np.testing.assert_array_equal(np.signbit(a[zeros]), np.signbit(b[zeros]), where)
