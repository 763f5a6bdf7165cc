import jax.numpy as jnp
import pytest

import cftjax
from cftjax import Input, Output


@pytest.fixture(scope="session")
def ring():
    """A closed curve whose N and M are both outputs."""

    @cftjax.declare(
        inputs=[Input("turn", symbol=r"\theta")],
        outputs=[Output("N", "N", "axial force"), Output("M", "N·mm"), Output("phi", "1/mm")],
    )
    def ring(turn):
        """An ellipse."""
        return {"N": 2e6 * jnp.cos(turn), "M": 3e8 * jnp.sin(turn), "phi": 1e-5 * turn}

    return ring


@pytest.fixture(scope="session")
def rule():
    """Straight lines whose N is an input."""

    @cftjax.declare(
        inputs=[Input("N", "N"), Input("code", choices=["old", "new"]), Input("k", default=1)],
        outputs=[Output("M_nN", "N·mm")],
    )
    def rule(N, code, k):
        """A code's interaction."""
        return {"M_nN": k * code.pick(old=100.0, new=150.0) * (2e6 - N)}

    return rule
