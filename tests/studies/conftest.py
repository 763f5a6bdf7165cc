import pytest

import cftjax
from cftjax import Check, Input, Output


@pytest.fixture(scope="session")
def beam():
    def rectangle(b, h, fy):
        outputs = {"A": b * h, "M": fy * b * h**2 / 6, "stocky": h <= 4 * b}
        return outputs, [Check(h < 900, "h is too deep")]

    return cftjax.Analysis(
        name="rectangle",
        function=rectangle,
        inputs=(
            Input("b", "mm", above=0),
            Input("h", "mm", above=0),
            Input("fy", "MPa", above=0, default=300),
        ),
        outputs=(Output("A", "mm²"), Output("M", "N·mm"), Output("stocky", flag=True)),
    )
