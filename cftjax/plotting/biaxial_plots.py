"""``cftjax.plot_contours`` and ``cftjax.plot_surface``: a section's strength about both axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from cftjax.errors import InputError
from cftjax.io.units import Units
from cftjax.plotting.layers import Tables
from cftjax.plotting.sweep_plots import plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_contours(
    table: Tables,
    *,
    demands: pd.DataFrame | None = None,
    color: str = "N",
    rows: str | None = None,
    columns: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    label: str | None = None,
    units: Units = None,
    xlim: Sequence[float | str | None] | None = None,
    ylim: Sequence[float | str | None] | None = None,
    size: Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw My against Mx to one scale, with a closed curve for each N and a dash for each basis.

    A curve is closed if its angles reach 360°, or stop within one step of a whole turn. A table of
    your own needs ``N``, ``angle``, ``Mx`` and ``My``. A demand that is not carried is a red cross,
    and up to 20 demands are labelled with their ratio. Each demand is checked at its own N, so
    compare it only with the curve of that N. ``where``, ``rows`` and ``columns`` apply to the
    demands too.

    Args:
        table: A sweep of ``biaxial_contour`` over its angle; or several, as for ``plot``.
        demands: A table with Mx and My, drawn as points. Its ``inside`` or ``ratio``, as
            ``biaxial_capacity`` gives them, marks the demands that the section does not carry.
        color: The input that colours the curves. No other may vary within a panel but the angle
            and the basis.
        rows, columns, where, title, label, units, xlim, ylim, size, ax: As for ``plot``.

    Returns:
        A Matplotlib figure. Failed cases are gaps in its curves.
    """
    if demands is not None and not isinstance(demands, pd.DataFrame):
        raise InputError(f"demands: expected a DataFrame, not a {type(demands).__name__}")
    return plot(
        table,
        kind="contours",
        x="Mx",
        y="My",
        points=None if demands is None else {"demands": demands},
        color=color,
        rows=rows,
        columns=columns,
        where=where,
        title=title,
        label=label,
        units=units,
        xlim=xlim,
        ylim=ylim,
        size=size,
        ax=ax,
    )


def plot_surface(
    table: pd.DataFrame,
    *,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    units: Units = None,
    size: Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the N-Mx-My surface of one section in three dimensions, with N upward.

    Mx and My have one scale, unless one side of the base would be under 0.4 of the other. To turn
    the surface, call ``figure.axes[0].view_init(elev=30, azim=45)``.

    Args:
        table: A sweep of ``biaxial_contour`` over N and its angle.
        where: Chooses one value of each other input that varies, as ``{"basis": "strain"}`` does.
        title, units, size: As for ``plot``.
        ax: A panel made by ``figure.add_subplot(projection="3d")``.

    Returns:
        A Matplotlib figure. Failed cases are holes in its surface.
    """
    return plot(
        table,
        kind="surface",
        x="Mx",
        y="My",
        where=where,
        title=title,
        units=units,
        size=size,
        ax=ax,
    )
