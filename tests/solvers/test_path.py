from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cftjax.solvers.path import Trial, follow


class Parabola(NamedTuple):
    """A load x (2 - x / top), whose path ends at x = 9."""

    top: float

    def predict(self, state, rate, step):
        return state + step

    def correct(self, x, control):
        slope = 2 - 2 * x / self.top
        return Trial(x, x, x * (2 - x / self.top), slope, 0 * slope, x, (x - 9,), -slope, x - 0.7)


def test_a_path_lands_on_its_events_and_gives_up_at_once_on_nan():
    def followed(top):
        return follow(
            Parabola(top), 0.0, top / 7, growth=0.3, patience=1, drop=0.75, exact_end=True
        )

    found = jax.jit(jax.vmap(followed))(jnp.array([2.0, 20.0, np.nan]))
    places = [found.mark.state[:2], found.peak.state[:2], found.end.state[:2]]
    np.testing.assert_allclose(places, [[0.7, 0.7], [2, 9], [3, 9]], rtol=1e-8)
    assert found.end.hit.tolist() == [True, True, False]
    assert found.evaluations[2] == 1
