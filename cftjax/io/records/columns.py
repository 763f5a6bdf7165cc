"""Plain columns: which holds the time, which the acceleration, and in what units."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from cftjax.errors import InputError, listed, naming
from cftjax.io.records.grid import Grid
from cftjax.io.records.kinds import OTHER_MOTION
from cftjax.io.records.times import even_step, rises, rises_evenly
from cftjax.io.records.trace import Component, Trace
from cftjax.io.records.units import acceleration_factor, is_acceleration
from cftjax.io.units import factor, is_unit, measures_same

_TIME = re.compile(r"(?:t|s|secs?|seconds|time|zeit|temps|tiempo)(?![a-z])|.*(?:時間|時刻)", re.I)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_JOINT = re.compile(r", ?| in | / |[ _:]")
_MULTIPLIER = re.compile(r"[x×*] ?10|(?<![\w.])1e[-+]?\d|(?<![\w.])(?:0?\.0*1|10+)[ _*]*g", re.I)
_SAME_STEP = 0.01  # the share by which the steps of two columns of times may differ
_LONGEST_STEP = 1.0  # s; times that rise by this much, with no unit, are not taken for seconds


def _is_time(unit: str) -> bool:
    return unit.lower() in ("s", "sec") or measures_same(unit.lower(), "s")


def _split(heading: str, fits: Callable[[str], bool]) -> tuple[str, str | None]:
    """A heading's name, and its unit if that is of the wanted kind: ``acc (g)``, ``acc_gal``."""
    text = unicodedata.normalize("NFKC", heading)[:200]
    places = [(x.start(), x[1]) for x in _BRACKETS.finditer(text)]
    # The g of a_g stands for the ground.
    if not re.fullmatch(r"(?i:[aux]|ü|[ux]dd)[_ ]g", text):
        places += [(0, text), *((x.start(), text[x.end() :]) for x in _JOINT.finditer(text))]
    return next(((text[:k].strip(), unit) for k, unit in places if fits(unit)), (text, None))


def _name(heading: str) -> str:
    return _split(heading, is_acceleration)[0]


def _key(name: str) -> str:
    return re.sub(r"[-\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def _is_other_quantity(heading: str) -> bool:
    """Whether it is a velocity, a displacement or a time, by its name or its unit."""
    units = [x.lower() for x in _BRACKETS.findall(unicodedata.normalize("NFKC", heading))]
    other = any(measures_same(x, kind) for x in units for kind in ("mm", "mm/s"))
    named = other or OTHER_MOTION.search(heading) is not None
    return named and not _has_acceleration_unit(heading)


def _unit(heading: str) -> str | None:
    """The heading's unit of acceleration. One that it may hold but is not understood is refused."""
    name, unit = _split(heading, is_acceleration)
    with naming(f"the heading {heading!r}"):
        if unit and _MULTIPLIER.search(name):
            raise InputError("holds a multiplier; write it within the unit, as (10^-3 g)")
        for text in [] if unit else _BRACKETS.findall(name):
            if len(text) > 2 and is_unit(text):
                acceleration_factor(text)
    return unit


def choose(grid: Grid, places: list[int], component: Component) -> int:
    """The column, of those at these places, that has this heading or this number from 1."""
    headings = [grid.headings[place] for place in places]
    found = places if component is None else []
    if isinstance(component, str):
        found = [
            place
            for place, heading in zip(places, headings, strict=True)
            if heading and _key(component) in (_key(heading), _key(_name(heading)))
        ]
    if not found and re.fullmatch("[1-9][0-9]{0,8}", str(component)):
        found = places[int(str(component)) - 1 :][:1]
    if len(found) == 1:
        return found[0]
    choices = [f"{k} ({x!r})" if x else str(k) for k, x in enumerate(headings[:20], 1)]
    if component is None:
        fault = f"holds {len(places)} accelerations"
    else:
        fault = f"has {'more than one' if found else 'no'} component {component!r}"
    raise InputError(f"{fault}; give component as {listed(choices, 'or')}")


def _time_step(grid: Grid, column: int) -> float:
    step = even_step(grid.values(column), grid.lines)
    unit = _split(grid.headings[column], _is_time)[1]
    if unit is None and step >= _LONGEST_STEP:
        raise InputError(
            f"the times rise by {step:g}, which can hardly be seconds; if they are times, put "
            f"their unit in a heading, and if they count the samples, remove them and give dt"
        )
    return step * factor((unit or "s").lower(), "s")


def _has_acceleration_unit(heading: str) -> bool:
    return _split(heading, is_acceleration)[1] is not None


def _is_counter(grid: Grid, column: int) -> bool:
    """Whether a column only numbers the rows."""
    heading = grid.headings[column]
    if _TIME.match(heading) or _has_acceleration_unit(heading):
        return False
    whole = all(row[column].isdigit() for row in grid.rows)
    return whole and bool(np.all(np.diff(grid.values(column)) == 1))


def _time_column(grid: Grid, places: list[int]) -> int | None:
    """The one that is headed so, or else the first if it rises."""
    first = places[0]
    for place in places:
        heading = unicodedata.normalize("NFKC", grid.headings[place])
        named = _TIME.match(heading.lstrip("([")) and not _has_acceleration_unit(heading)
        # A later T may be the transverse component.
        if named and (place == first or len(heading) > 1 or rises(grid.values(place))):
            return place
    if len(places) == 1 or _has_acceleration_unit(grid.headings[first]):
        return None
    return first if rises(grid.values(first)) else None


def _check_no_bare_header(grid: Grid) -> None:
    """Refuse a single column that opens with its own length, which would pass for a value."""
    for row, line in zip(grid.rows[:2], grid.lines, strict=False):
        lengths = (str(len(grid.rows) - header) for header in (1, 2))
        if len(row) == 1 and row[0] in lengths and not grid.rows[-1][0].lstrip("+-").isdigit():
            raise InputError(
                f"line {line}: {row[0]} looks like the number of points; put # before each line "
                f"of the header, or write {row[0]}.0 if it is an acceleration"
            )


def _own_times(grid: Grid, column: int, time: int, others: list[int]) -> int:
    """The times of this column, where ``others`` may hold more times, as in ``t, a, t, a``."""
    first = grid.values(time)
    step, own = first[1] - first[0], time
    for place in others:
        if not grid.is_numbers(place) or _is_counter(grid, place):
            continue
        values = grid.values(place)
        is_ramp = _has_acceleration_unit(grid.headings[place]) and not np.array_equal(values, first)
        if is_ramp or not rises_evenly(values):
            continue
        same_step = np.isclose(values[1] - values[0], step, rtol=_SAME_STEP)
        if same_step and (first[0] < values[0] < first[1] or values[0] > first[-1]):
            raise InputError(
                f"column {place + 1} holds times that carry on those of column {time + 1}; "
                f"write one time step to a line"
            )
        if place == column:
            raise InputError(f"column {place + 1} holds times; give another component")
        if place < column and (_TIME.match(grid.headings[place]) or not grid.headings[place]):
            own = place
    return own


@dataclasses.dataclass(frozen=True)
class Roles:
    """What the columns of a grid hold, by their places.

    Attributes:
        time: That of the times, if there are any.
        accelerations: Those among which ``component`` chooses.
        others: Those of velocities and displacements.
        counted: Whether the first column only numbers the rows.
    """

    time: int | None
    accelerations: list[int]
    others: list[int]
    counted: bool


def without_false_headings(grid: Grid) -> Grid:
    """The grid with no headings, if a title passed for them and so gave the times a unit of g."""
    if len(grid.headings) == 1 or not _has_acceleration_unit(grid.headings[0]):
        return grid
    if any(map(_TIME.match, grid.headings)) or not rises_evenly(grid.values(0)):
        return grid
    return dataclasses.replace(grid, headings=[""] * len(grid.headings))


def find_roles(grid: Grid) -> Roles:
    """Tell the columns apart, by their headings and their values."""
    places = list(range(len(grid.headings)))
    if len(grid.rows) < 2:
        grid.values(0)
        raise InputError(f"line {grid.lines[0]} is the only row, but a record needs at least 2")
    _check_no_bare_header(grid)
    is_counted = len(places) > 1 and _is_counter(grid, 0)
    if is_counted:
        places.remove(0)
    time = _time_column(grid, places)
    others = [k for k in places if k != time and _is_other_quantity(grid.headings[k])]
    places = [k for k in places if k != time and k not in others]
    places = [k for k in places if not grid.is_remarks(k)] or places
    return Roles(time=time, accelerations=places, others=others, counted=is_counted)


def read_column(grid: Grid, roles: Roles, component: Component) -> Trace:
    """One column of accelerations, with what its heading and the times say of it."""
    places, time = roles.accelerations, roles.time
    if not places:
        raise InputError(
            f"has no acceleration, only {listed([*map(repr, grid.headings)])}; a velocity or a "
            f"displacement is not read"
        )
    column = choose(grid, places, component)
    heading, label = grid.headings[column], ""
    if len(places) > 1:
        label = _name(heading) or str(places.index(column) + 1)
        time = None if time is None else _own_times(grid, column, time, places)
    dt = None if time is None else _time_step(grid, time)
    return Trace(values=grid.values(column), unit=_unit(heading), dt=dt, label=label)
