"""``python -m cftjax``."""

from cftjax.cli import app

app(prog_name="cftjax")
