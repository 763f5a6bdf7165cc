"""Seeded random programs, with loops and branches inside each other, against XLA."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.engine.harness import assert_same, by_llvm, by_xla, jaxpr_of, primitives_in

SEEDS = range(30)
DEEPEST = 3

# Every value stays a small whole number, or NaN. So nothing is rounded, and a wrong branch shows.
ARITHMETIC = [
    lambda a, b, c: (a + b) % 23 - 7,
    lambda a, b, c: (a * b - c) % 19 - 5,
    lambda a, b, c: jnp.where(a > b, c, b),
    lambda a, b, c: jnp.maximum(a, b) - jnp.minimum(b, c) % 3,
    lambda a, b, c: jnp.array([a, b, c, 1.0] * 3)[jnp.abs(c).astype(int) % 12],
    lambda a, b, c: jnp.zeros(4).at[b.astype(int) % 5].set(a).cumsum()[2] + 0.0,
    lambda a, b, c: (a.astype(int) // b.astype(int) % 11).astype(float),
]


def block(seed, values, depth):
    """Two values, made by a few statements from those in scope."""
    chance, values = random.Random(seed), list(values)
    for _ in range(chance.randint(2, 4)):
        a, b, c = (chance.choice(values) for _ in range(3))
        if depth < DEEPEST and chance.random() < 0.45:
            inner = [chance.random(), chance.random()]

            def nested(*own, which=0, inner=inner, outer=tuple(values)):
                return block(inner[which], [*outer[-3:], *own, *own], depth + 1)

            values += chance.choice(STATEMENTS)(nested, a, b, c)
        else:
            values.append(chance.choice(ARITHMETIC)(a, b, c))
    return values[-1], chance.choice(values[-4:])


def while_loop(nested, a, b, c):
    def turn(state):
        count, *rest = state
        return count - 1, *nested(count, *rest)

    return lax.while_loop(lambda s: (s[0] > 0) & (s[1] != 2), turn, (a % 4, b, c))[1:]


def batched_while_loop(nested, a, b, c):
    first, second = jax.vmap(lambda x: while_loop(nested, x, b, c))(jnp.array([a, b]))
    return first[0], second[1]


def scan(nested, a, b, c):
    last, each = lax.scan(nested, a, jnp.array([b, 2.0, c]))
    return last, each[jnp.abs(a).astype(int) % 3]


def reversed_scan(nested, a, b, c):
    last, each = lax.scan(nested, a, jnp.arange(3.0), reverse=True)
    return last, each[0]


def cond(nested, a, b, c):
    return lax.cond(a > b, nested, lambda x: nested(x, which=1), c)


STATEMENTS = [while_loop, while_loop, batched_while_loop, scan, reversed_scan, cond]


def program(seed):
    return lambda *inputs: [block(f"{seed} {part}", inputs, 0) for part in range(2)]


def cases(seed):
    columns = np.random.default_rng(seed).integers(-6, 12, (4, 203)).astype(float)
    columns[seed % 4, ::17] = np.nan
    return columns


@pytest.mark.parametrize("seed", SEEDS)
def test_against_xla(seed):
    ours, theirs = (run(program(seed), *cases(seed)) for run in (by_llvm, by_xla))
    assert_same([x + 0.0 for x in ours], [x + 0.0 for x in theirs], note=f"seed {seed}")


def test_the_programs_do_nest_their_loops():
    def depth(jaxpr):
        deepest = 0
        for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
            for inner in jax.tree.leaves(list(equation.params.values())):
                if hasattr(inner, "eqns"):
                    looped = equation.primitive.name in ("while", "scan")
                    deepest = max(deepest, looped + depth(inner))
        return deepest

    jaxprs = [jaxpr_of(program(seed), cases(seed)) for seed in SEEDS[:6]]
    assert max(map(depth, jaxprs)) == DEEPEST
    assert set().union(*map(primitives_in, jaxprs)) >= {"while", "scan", "cond"}
