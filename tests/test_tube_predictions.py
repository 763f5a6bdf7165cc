"""The models of the validation page still predict what they did, for 50 invented tubes.

The measured strengths behind the README's accuracy are other people's data, and their tests are
skipped in a fresh clone. This test needs no such data. It shows that the predictions have not
changed, and not that they are right.

To store new predictions: python -m tests.test_tube_predictions
"""

from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.cft_database import CODES, COLUMN, SETS, predictions

STORED = Path(__file__).parent / "tube_predictions.csv"
MODELS = [*CODES, *SETS]


def predicted_strengths(tubes):
    """A column for each model. It holds a beam's moment, or any other tube's axial force."""
    is_beam = tubes.kind == "beam"
    # The script returns test/predicted, so every test is given a strength of 1e6 N or N·mm.
    tests = tubes[["kind", *COLUMN]].assign(
        P=np.where(is_beam, 0.0, 1e6), M=np.where(is_beam, 1e6, 1e6 * tubes.e_top)
    )
    ratios = predictions(tests).pivot(index="test", columns="model", values="ratio")
    return 1e6 / ratios[MODELS]


def test_the_predictions_are_unchanged():
    tubes = pd.read_csv(STORED)
    assert len(tubes) == 50
    np.testing.assert_allclose(
        predicted_strengths(tubes), tubes[MODELS], rtol=1e-8, equal_nan=False
    )


if __name__ == "__main__":
    stored = pd.read_csv(STORED)
    stored[MODELS] = predicted_strengths(stored)
    stored.to_csv(STORED, index=False, float_format="%.11g", lineterminator="\n")
