"""The figures of fragility curves and of importance factors."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, counted
from cftjax.io.cells import without_record
from cftjax.io.results.metadata import BAND_PROBITS, FragilityStudy, Metadata
from cftjax.io.units import Units, acceleration_factor, choose_units, factor, is_acceleration
from cftjax.plotting.columns import DisplayUnit, PlottedColumn, display_unit
from cftjax.plotting.figures import panels_for, with_fonts
from cftjax.plotting.scales import names_of, number_text, plain, with_unit, wrapped
from cftjax.plotting.series import Style, distinct_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 10

_SIZE, _LEGEND_LINE = (6.4, 4.4), 0.22  # inches
_POINTS, _MARGIN = 400, 1.04
_TOP_PROBIT = 2.5  # the axis ends where every curve has reached this,
_MOST_OVERHANG = 1.5  # or else at so many times the highest level


class IntensityAxis(NamedTuple):
    """The intensity's name, the unit in which it is shown, and the factor to that unit."""

    column: PlottedColumn
    unit: str | None
    factor: float

    @classmethod
    def of(cls, name: str, values: pd.Series, metadata: Metadata, units: Units) -> Self:
        """For an acceleration, ``g`` is standard gravity. Elsewhere in cftjax it is the gram."""
        column = PlottedColumn.of(name, values, metadata)
        own = column.unit or ""
        if units in ("g", ["g"], ("g",), {name: "g"}) and is_acceleration(own):
            return cls(column, "g", acceleration_factor(own) / acceleration_factor("g"))
        native = "gravity" if own == "g" else own
        if wished := choose_units(units, {name: native}, "intensity").get(name):
            return cls(column, wished, factor(native, wished))
        shown = display_unit([column], {}, with_power=False)
        return cls(column, shown.unit, shown.of(1.0, column.unit))


def _label(curve: pd.Series, study: FragilityStudy, metadata: Metadata) -> str:
    def text(value: object) -> str:
        return number_text(value) if isinstance(value, float) else str(value)

    names = (f"{k} = {text(curve[k])} {metadata.column(k).unit}".rstrip() for k in study.by)
    facts = counted(curve["records"], "record")
    facts += f", {curve['never_reached']} never at the limit" if curve["never_reached"] else ""
    facts += "" if curve["status"] == "ok" else "; no curve"
    return plain(": ".join(filter(None, [", ".join(names), facts])))


def _draw_fit(
    panel: "Axes", curve: pd.Series, band: list[list[float]], x: Floats, scale: float, colour: Any
) -> Floats:
    """Draw the band, and return the curve's probabilities."""
    upper, lower = (
        ndtr(np.interp(np.log(x), np.log(np.maximum(edge, np.finfo(float).tiny)), BAND_PROBITS))
        for edge in band
    )
    panel.fill_between(scale * x, lower, upper, color=colour, alpha=0.15, linewidth=0)
    return ndtr(np.log(x / curve["median"]) / curve["dispersion"])


def _draw_shares(panel: "Axes", rows: pd.DataFrame, scale: float, colour: Any) -> None:
    """The share of the records that have surely reached the limit, and of those that may have."""
    count, highest = rows["records"].iloc[0], rows["highest"].iloc[0]
    if len(rows) != count:
        return
    surely = np.sort(rows["capacity_high"].dropna())
    maybe = np.sort(rows["capacity_low"].fillna(0))
    maybe = maybe[maybe < highest]
    for steps, dash in [(surely, "-"), *[(maybe, ":")] * (not np.array_equal(surely, maybe))]:
        shares = np.arange(len(steps) + 1) / count
        x, y = scale * np.array([0, *steps, highest]), [*shares, shares[-1]]
        panel.step(x, y, where="post", color=colour, linestyle=dash, linewidth=0.8)


def _axis_end(curves: pd.DataFrame) -> float:
    highest = curves["highest"].astype(float)
    tops = curves["median"] * np.exp(_TOP_PROBIT * curves["dispersion"])
    return _MARGIN * float(np.minimum(tops.fillna(highest), _MOST_OVERHANG * highest).max())


def plot_fragility(
    table: pd.DataFrame, *, ax: "Axes | None" = None, units: Units = None
) -> "Figure":
    """Each fragility curve with the band of its interval, and the records' own shares as steps.

    It draws up to 10 curves. The solid steps are the share of the records that have surely reached
    the limit, and the dotted steps the share that may have. The steps end at the highest level,
    beyond which the curve is extrapolated.

    Args:
        table: From ``cftjax.fragility``; or the rows of some of its curves.
        ax: A Matplotlib Axes to draw on.
        units: The intensity's unit, as in ``["g"]`` or ``{"pgv": "kine"}``.
    """
    study, metadata = FragilityStudy.of(table), Metadata.of(table)
    cells, curves = without_record(table), study.curves(table)
    if len(curves) > MOST_CURVES:
        raise InputError(
            f"{len(curves):,} curves are too many for one plot; choose up to {MOST_CURVES}, as by "
            f"table[table.curve <= {MOST_CURVES}]"
        )
    wished = study.units if units is None else units
    axis = IntensityAxis.of(study.intensity, curves["highest"], metadata, wished)
    figure, (panel,) = panels_for(ax, 1, 1, (_SIZE[0], _SIZE[1] + _LEGEND_LINE * len(curves)))
    x, lines = np.linspace(0, _axis_end(curves) or 1, _POINTS + 1)[1:], []
    for place, (_, curve) in enumerate(curves.astype(object).iterrows()):
        style, y = Style(colour=distinct_colour(place), dash=place), np.full(_POINTS, np.nan)
        if band := study.bands[curve["curve"] - 1]:
            y = _draw_fit(panel, curve, band, x, axis.factor, style.colour)
        look = style.of_line | {"linewidth": 2, "label": _label(curve, study, metadata)}
        lines += panel.plot(axis.factor * x, y, **look)
        _draw_shares(panel, cells[cells["curve"] == curve["curve"]], axis.factor, style.colour)

    panel.set(xlim=(0, axis.factor * x[-1]), ylim=(-0.02, 1.02))
    panel.set_xlabel(with_unit(names_of([axis.column]), DisplayUnit(unit=axis.unit)))
    panel.grid(alpha=0.3)
    panel.set_ylabel("probability of reaching the limit")
    key = f"bands: {100 * study.level:g} % intervals; steps: the records, dotted where uncertain"
    panel.set_title(f"{wrapped(study.limit, _SIZE[0])}\n{key}", fontsize="medium")
    labels = [str(line.get_label()) for line in lines]
    if ax is None:
        figure.legend(lines, labels, loc="outside lower center", frameon=False)
    else:
        panel.legend(lines, labels, fontsize="small")
    return with_fonts(figure)


_ENDING = "_importance"


def _importances(table: pd.DataFrame) -> pd.DataFrame:
    """A column for each random variable, and a row for each case that has a design point."""
    metadata = Metadata.of(table)
    names = [x for x in metadata.outputs if x.endswith(_ENDING) and x in table and metadata.design]
    return table[names].dropna().rename(columns=lambda name: name.removesuffix(_ENDING))


def has_importances(table: pd.DataFrame) -> bool:
    """Whether ``plot_importance`` has anything to draw."""
    return not _importances(table).empty


def plot_importance(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Figure":
    """Each random variable's importance factor: its median over the cases, and its range.

    Args:
        table: From ``cftjax.reliability`` or ``cftjax.resistance_factor``.
        ax: A Matplotlib Axes to draw on.
    """
    if not isinstance(table, pd.DataFrame) or not has_importances(table):
        raise InputError(
            "expected a table of cftjax.reliability in which FORM found a design point"
        )
    shares = _importances(table)
    shares = shares[shares.median().sort_values().index]
    figure, (panel,) = panels_for(ax, 1, 1, (6.0, 1.5 + 0.35 * shares.shape[1]))
    middle, places = shares.median(), np.arange(shares.shape[1])
    reach = [middle - shares.min(), shares.max() - middle] if len(shares) > 1 else None
    panel.barh(places, middle, xerr=reach, capsize=3)
    panel.set_yticks(places, shares.columns, parse_math=False)
    panel.set(xlim=(0, 1), xlabel="importance factor")
    if len(shares) > 1:
        panel.set_title(f"median and range of {counted(len(shares), 'case')}", fontsize="medium")
    return with_fonts(figure)
