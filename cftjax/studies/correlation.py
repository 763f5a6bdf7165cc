"""Correlated inputs, as correlated normal variables behind them (Nataf's model)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cftjax.errors import InputError, naming, one_of
from cftjax.io.units import to_number
from cftjax.studies.distributions import Distribution, Floats, normal_quadrature


def _pairs(given: Any) -> Iterator[tuple[Any, Any, Any]]:
    advice = 'expected pairs of names, as in {("fc", "fy"): 0.3} or {"fc": {"fy": 0.3}}'
    if not isinstance(given, Mapping):
        raise InputError(advice)
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from ((key, other, each) for other, each in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise InputError(advice)


def correlations_of(given: Any, random: Mapping[str, Distribution]) -> dict[str, dict[str, float]]:
    """Checked, and in the form that a config has."""
    found: dict[str, dict[str, float]] = {}
    with naming("correlation"):
        for first, second, value in _pairs({} if given is None else given):
            first, second = (one_of("random input", name, random) for name in (first, second))
            with naming(f"{first} with {second}"):
                if first == second or first in found.get(second, ()):
                    raise InputError("give each pair of different inputs once")
                if not -1 < (number := to_number(value, "")) < 1:
                    raise InputError(f"must be between -1 and 1, not {value!r}")
            found.setdefault(first, {})[second] = number
    return found


def _of_the_normals(first: Distribution, second: Distribution, wanted: float) -> float:
    """The correlation of two normal variables that gives these inputs the one that is wanted."""
    from scipy.optimize import brentq

    z, weights = normal_quadrature()
    centred = [x.at_normal(z) - x.expectation for x in (first, second)]
    scale = np.sqrt((weights @ centred[0] ** 2) * (weights @ centred[1] ** 2))

    def reached(normal: float) -> float:
        others = second.at_normal(normal * z[:, None] + np.sqrt(1 - normal**2) * z) @ weights
        return float(weights @ (centred[0] * (others - second.expectation)) / scale)

    if not reached(-1) < wanted < reached(1):
        raise InputError(f"these distributions allow only {reached(-1):.3f} to {reached(1):.3f}")
    return float(brentq(lambda normal: reached(normal) - wanted, -1, 1, xtol=1e-13))


def mixing_matrix(
    random: Mapping[str, Distribution], correlations: Mapping[str, Mapping[str, float]]
) -> Floats:
    """The lower triangle that turns independent normal variables into those behind the inputs."""
    names, matrix = list(random), np.eye(len(random))
    for first, second, wanted in _pairs(correlations):
        with naming(f"correlation: {first} with {second}"):
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = _of_the_normals(random[first], random[second], wanted)
    try:
        return np.asarray(np.linalg.cholesky(matrix), float)
    except np.linalg.LinAlgError:
        raise InputError("correlation: the pairs contradict each other") from None


def mixed(matrix: Floats, normals: Floats) -> Floats:
    """``matrix @ normals``, but with the same bits in a column whatever its neighbours."""
    return np.asarray(sum(np.outer(x, z) for x, z in zip(matrix.T, normals, strict=True)))
