import runpy
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cftjax.cli import app

STRUT = """
import jax.numpy as jnp
from cftjax import Check, Input, Output, Status, declare

@declare(
    inputs=[Input("I", "mm^4", above=0), Input("L", "mm", above=0), Input("Es", default=2e5)],
    outputs=[
        Output("P", "N"), Output("long", flag=True), Output("kind", labels=["stocky", "slender"])
    ],
    chunk_size=100,
)
def strut(I, L, Es):
    values = {"P": jnp.pi**2 * Es * I / L**2, "long": L > 2500, "kind": L > 2000}
    return values, [Check(L < 3900, "it cannot stand", Status.NO_SOLUTION)]
"""


@pytest.fixture
def strut(tmp_path, monkeypatch):
    """A scratch folder with a user's analysis, whose short chunks make many batches."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(STRUT)
    return runpy.run_path("mine.py")["strut"]


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)
