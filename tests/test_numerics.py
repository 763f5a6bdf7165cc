import jax
import jax.numpy as jnp
import numpy as np

from cftjax._numerics import extremes as _extremes
from cftjax._numerics.xla import arc, sine_cosine


def test_extremes_have_the_values_and_slopes_of_jaxs_own():
    def slopes(larger, smaller, clip, top):
        def f(x):
            return jnp.array(
                [larger(*x), smaller(*x), clip(x[0], 0.0, x[1]), top(x * jnp.array([1, 1.5]))]
            )

        return jax.vmap(lambda x: (f(x), jax.jacrev(f)(x)))(
            jnp.array([[1.0, 2], [4, 2], [2, 2], [-1, 2]])
        )

    ours = slopes(_extremes.maximum, _extremes.minimum, _extremes.clamp, _extremes.largest)
    jax.tree.map(
        np.testing.assert_array_equal, ours, slopes(jnp.maximum, jnp.minimum, jnp.clip, jnp.max)
    )
    assert np.isnan(_extremes.maximum(np.nan, 1.0))
    batch = np.where(np.arange(9) == 3, np.nan, np.ones((8000, 9)))
    assert np.isnan(jax.jit(jax.vmap(_extremes.largest))(batch)).all()


def test_the_angles_are_exact_to_rounding():
    angles = np.linspace(0.01, np.pi / 2, 200)
    np.testing.assert_allclose(sine_cosine(-angles), [-np.sin(angles), np.cos(angles)], atol=2e-15)
    np.testing.assert_allclose(arc(np.cos(angles)), [angles, np.sin(angles)], atol=2e-14)
