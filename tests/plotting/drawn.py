"""What a figure shows."""

import numpy as np


def curves(panel):
    """The unbroken runs of each line, as lists of (x, y)."""
    points = [line.get_xydata() for line in panel.lines if line.get_linestyle() != "None"]
    runs = [run for xy in points for run in np.split(xy, np.flatnonzero(np.isnan(xy).any(1)))]
    return [kept for run in runs if (kept := run[np.isfinite(run).all(1)].tolist())]


def points(panel):
    """The markers that no line joins, as rows of (x, y)."""
    return np.vstack([x.get_xydata() for x in panel.lines if x.get_linestyle() == "None"])


def legend(figure):
    """The text of each key."""
    shown = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    return [text.get_text() for text in shown.texts]
