"""Plain columns: which holds the time, which the acceleration, and in what units."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from cftjax.errors import InputError, listed, naming
from cftjax.io.records.grid import Grid, read_grid
from cftjax.io.records.trace import Component, Trace
from cftjax.io.records.units import acceleration_factor, is_acceleration
from cftjax.io.units import factor, is_unit, measures_same
from cftjax.motions.spectra import Series

_TIME = re.compile(r"(?:t|s|secs?|seconds|time|zeit|temps|tiempo)(?![a-z])|.*(?:時間|時刻)", re.I)
_OTHER = re.compile(r"(?<![a-z])(?:vel|veloc[a-z]*|dis|disp[a-z]*)(?![a-z])|(?<!加)速度|変位", re.I)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_JOINT = re.compile(r", ?| in | / |[ _:]")
_MULTIPLIER = re.compile(r"[x×*] ?10|(?<![\w.])1e[-+]?\d|(?<![\w.])(?:0?\.0*1|10+)[ _*]*g", re.I)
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
    named = other or _OTHER.search(heading) is not None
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


def _even_step(time: Series, lines: list[int]) -> float:
    """The shortest decimal that gives these times, to within how they were rounded."""
    steps, counts = np.diff(time), np.arange(len(time))
    step = (time[-1] - time[0]) / counts[-1]
    exact = (k for k in range(12) if np.allclose(time.round(k), time, rtol=1e-13, atol=0))
    rounding = max(10.0 ** -next(exact, 12), 1e-5 * np.abs(time).max())
    allowed = np.clip(rounding, 0.01 * step, 0.2 * step)

    def error(step: float) -> float:
        return np.ptp(time - step * counts)

    if steps.min() > 0 and error(step) <= 2 * allowed:
        shorter = (float(f"{step:.{digits}g}") for digits in range(1, 18))
        return next(x for x in shorter if error(x) <= error(step) + 1e-6 * step)
    usual = np.median(steps)
    at = int(np.argmax(np.abs(steps - usual) if usual > 0 else steps <= 0))
    raise InputError(
        f"line {lines[at + 1]}: the time goes from {time[at]:.10g} to {time[at + 1]:.10g}, but "
        + (f"the usual step is {usual:.6g}" if usual > 0 else "it should rise")
        + "; a record needs even time steps"
    )


def _time_step(grid: Grid, column: int) -> float:
    step = _even_step(grid.values(column), grid.lines)
    unit = _split(grid.headings[column], _is_time)[1]
    if unit is None and step >= _LONGEST_STEP:
        raise InputError(
            f"the times rise by {step:g}, which can hardly be seconds; put their unit in a "
            f"heading, as time (ms)"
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


def _rises(grid: Grid, column: int) -> bool:
    return bool(np.mean(np.diff(grid.values(column)) > 0) > 0.9)


def _time_column(grid: Grid, places: list[int]) -> int | None:
    """The one that is headed so, or else the first if it rises."""
    first = places[0]
    for place in places:
        heading = unicodedata.normalize("NFKC", grid.headings[place])
        named = _TIME.match(heading.lstrip("([")) and not _has_acceleration_unit(heading)
        # A later T may be the transverse component.
        if named and (place == first or len(heading) > 1 or _rises(grid, place)):
            return place
    if len(places) == 1 or _has_acceleration_unit(grid.headings[first]):
        return None
    if _rises(grid, first):
        return first
    if not grid.headings[first] and first == 0:
        raise InputError(
            f"has {len(places)} columns and no headings, so the first should be the time, but it "
            f"does not rise; head each component, or write one value to a line with a decimal point"
        )
    return None


def _check_no_bare_header(grid: Grid) -> None:
    """Refuse a single column that opens with its own length, which would pass for a value."""
    for row, line in zip(grid.rows[:2], grid.lines, strict=False):
        lengths = (str(len(grid.rows) - header) for header in (1, 2))
        if len(row) == 1 and row[0] in lengths and not grid.rows[-1][0].lstrip("+-").isdigit():
            raise InputError(
                f"line {line}: {row[0]} looks like the number of points; put # before each line "
                f"of the header, or write {row[0]}.0 if it is an acceleration"
            )


def read(lines: list[str], component: Component) -> Trace:
    """One column of accelerations. A column that only counts the rows is passed over."""
    grid = read_grid(lines)
    places = list(range(len(grid.headings)))
    if len(grid.rows) < 2:
        grid.values(0)
        raise InputError(f"line {grid.lines[0]} is the only row, but a record needs at least 2")
    _check_no_bare_header(grid)
    if len(places) > 1 and _is_counter(grid, 0):
        places.remove(0)
    time = _time_column(grid, places)
    places = [k for k in places if k != time and not _is_other_quantity(grid.headings[k])]
    places = [k for k in places if not grid.is_remarks(k)] or places
    if not places:
        raise InputError(f"has no acceleration, only {listed([*map(repr, grid.headings)])}")
    column = choose(grid, places, component)
    heading = grid.headings[column]
    label = (_name(heading) or str(places.index(column) + 1)) if len(places) > 1 else ""
    dt = None if time is None else _time_step(grid, time)
    return Trace(grid.values(column), _unit(heading), dt, label)
