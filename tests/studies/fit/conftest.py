import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def tests():
    """Forty results near 3 x^0.7, in four series."""
    rng = np.random.default_rng(0)
    x = np.linspace(1, 10, 40)
    columns = {"x": x, "y": 3 * x**0.7 * np.exp(0.05 * rng.standard_normal(40))}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, 40), "series": list("ABCD") * 10})
