"""The tables that configs share, and the keys that every config has."""

import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic

from cftjax._built_in import BIAXIAL_COLUMNS, BIAXIAL_KINDS

CONFIG_VERSION = 1
MOST_INCHES = 50  # of a plot's width or height
MOST_CONTOURS = 100


def _not_a_file(name: str) -> str:
    if Path(name).suffix:
        raise ValueError("should name an output of the analysis (result names the file)")
    return name


def _as_list(names: Any) -> Any:
    return [names] if isinstance(names, str) else list(names) if isinstance(names, tuple) else names


OutputName = Annotated[str, pydantic.AfterValidator(_not_a_file)]
Names = Annotated[list[str], pydantic.BeforeValidator(_as_list)]
"""One name, or a list of them."""


class Table(pydantic.BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, frozen=True)


def _two_limits(ends: Any) -> Any:
    def is_limit(end: Any) -> bool:
        return end is None or type(end) is str or (type(end) in (int, float) and math.isfinite(end))

    if not (isinstance(ends, list) and len(ends) == 2 and all(map(is_limit, ends))):
        raise ValueError('should be two ends, each a number, text such as "5 kN", or "auto"')
    return ends


def _width_and_height(size: Any) -> Any:
    numbers = isinstance(size, list) and all(type(side) in (int, float) for side in size)
    if not (numbers and len(size) == 2 and all(1 <= side <= MOST_INCHES for side in size)):
        raise ValueError(f"should be a width and a height in inches, from 1 to {MOST_INCHES}")
    return size


def _contours(given: Any) -> Any:
    values = isinstance(given, list) and all(type(level) in (int, float) for level in given)
    count = type(given) is int and 1 <= given <= MOST_CONTOURS
    if not (type(given) is bool or count or (values and given)):
        raise ValueError(f"should be true, a count up to {MOST_CONTOURS}, or a list of values")
    return given


Limits = Annotated[Any, pydantic.AfterValidator(_two_limits)] | None


class PlotConfig(Table):
    """One ``[[plots]]`` entry: the arguments of ``cftjax.plot``, and where to save it.

    Attributes:
        file: A ``.png``, ``.svg`` or ``.pdf`` file beside the result; by default ``RESULT-1.png``
            and so on.
    """

    kind: Literal["line", "scatter", "heatmap", "contours", "surface"] = "line"
    x: str
    y: Annotated[Names, pydantic.Field(min_length=1)]
    value: str | None = None
    color: str | None = None
    rows: str | None = None
    columns: str | None = None
    along: str | None = None
    where: dict[str, Any] = {}
    title: str | None = None
    file: str | None = None
    units: Any = None
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Limits = None
    ylim: Limits = None
    xscale: Literal["linear", "log"] | None = None
    yscale: Literal["linear", "log"] | None = None
    size: Annotated[Any, pydantic.AfterValidator(_width_and_height)] | None = None
    markers: bool | None = None
    contours: Annotated[Any, pydantic.AfterValidator(_contours)] = False

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_biaxial_columns(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("kind") not in BIAXIAL_KINDS:
            return given
        return given | {key: x for key, x in BIAXIAL_COLUMNS.items() if given.get(key) is None}


class SamplingConfig(Table):
    """How the inputs that are distributions are sampled. Every point of the grid sees the same
    samples.

    Attributes:
        method: ``"random"``, ``"lhs"`` (Latin hypercube) or ``"sobol"``. Sobol samples are
            scrambled, and best balanced when their number is a power of two.
        correlation: Such as ``correlation.fc.fy = 0.3``: between the values themselves, by Nataf's
            model. Other inputs are independent.
    """

    samples: int
    method: str = "random"
    seed: int = 0
    correlation: dict[str, Any] | None = None


class SummaryConfig(Table):
    """Statistics by group, in place of the rows. A group with no case has no row.

    Each row has the counts ``cases``, ``ok``, ``invalid_input`` and so on. For each summarised
    column X it has ``X_count``, ``X_mean``, ``X_sd`` (over n − 1), ``X_min`` and ``X_max``, of the
    cases that are ``ok`` and have X. ``X_max_case`` and ``X_max_at_fc`` give the first case with
    that extreme, and its inputs.

    Attributes:
        by: Columns whose values make the groups, of which there may be a million.
        of: Numbers or flags to summarise. A flag's mean is its share.
        at: Columns to note at each extreme; by default, the inputs that vary within a group.
        bins: Edges by column, as a list or a range, to group by a column that differs in every
            case. A bin, ``X_from`` to ``X_to``, holds its lower edge, and the last holds both.
            Values outside go to bins that end at ±inf.
    """

    by: Names = []
    of: Names = []
    at: Names | None = None
    bins: dict[str, Any] = {}


class ReductionConfig(Table):
    """What is kept of a sweep's result.

    Attributes:
        keep: The columns to keep, whether inputs or results, beside ``status`` and ``message``.
        where: Keeps the rows that meet a formula, in the result's units; or that have some values,
            as in ``{ fc = [36, 60] }``; or all of a list of those. A row fails a formula that names
            one of its missing values. Formulas and bins take a range's 0.30000000000000004 for 0.3.
            The rows that stay are indexed by ``case``, their number in the whole sweep from 0,
            unless a DataFrame gave them an index.
        summary: Keeps only statistics, of the cases that meet ``where``.
    """

    keep: Names | None = None
    where: Any = None
    summary: SummaryConfig | None = None


def _row_or_false(value: Any) -> Any:
    if value is not False and (type(value) is not int or value < 1):
        raise ValueError("should be a row's number, or false")
    return value


def _name_or_number(value: Any) -> Any:
    if type(value) not in (str, int, float):
        raise ValueError("should be text or a number")
    return value


def _finite_and_not_zero(value: float) -> float:
    if value == 0 or not math.isfinite(value):
        raise ValueError("should be a finite number other than 0")
    return value


class FileOptions(Table):
    """What cannot always be seen from a table's file.

    Attributes:
        sheet: A name, or a number from 1.
        encoding: Such as ``"shift-jis"``, ``"windows-1252"`` or ``"gbk"``.
        delimiter: A comma, a semicolon, a tab, a vertical bar or a space.
        decimal: The decimal mark, ``"."`` or ``","``.
        header_row: The number of the row of headings, within the first 200 that are not empty.
        units_row: The number of the row of units, or ``false`` for none.
        keep_all_rows: Whether to keep rows that look like totals or remarks.
        unit_names: The file's own names for units, such as ``{ kgscm = "kgf/cm2" }``.
        fill_down: The columns in which an empty cell takes the value above it, as where a series is
            named only in its first row.
        rows: Keeps the rows with these values, such as ``{ Series = ["A", "B"] }``.
        empty: ``"default"`` gives every empty cell the default of its input, if that has one.
    """

    sheet: Annotated[Any, pydantic.AfterValidator(_name_or_number)] = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = None
    units_row: Annotated[Any, pydantic.AfterValidator(_row_or_false)] = None
    keep_all_rows: bool = False
    unit_names: dict[str, str] = {}
    fill_down: Names = []
    rows: dict[str, Any] = {}
    empty: Literal["default"] | None = None


class ColumnConfig(Table):
    """How to read one input, or one new column of numbers. Text alone is the ``column``.

    The values are converted to N, mm and MPa. They take the place of the column that they are read
    from, and of that column's units.

    Attributes:
        column: The heading in the file.
        unit: The unit of the numbers. It overrides what the file says.
        units_column: The heading of a column that gives each row's unit.
        scale: A factor on the column's numbers, such as ``-1`` where compression is negative. It
            is applied after the unit and before ``type``, and not to the value of ``empty``.
        empty: For empty cells, which otherwise fail: a value, another converted column, or
            ``"default"``. A default that is no fixed number, such as a code's own ``Ec``, stays
            empty in the result, and an unreadable cell there shows ``inf``. Each such input doubles
            the work, so at most four may have empty cells, and there is no derivative by them.
        type: The kind of specimen behind a concrete strength, which is converted to a cylinder's. A
            cube of any size becomes the larger of 0.8 fcu and fcu − 15 MPa, which follows Eurocode
            2's classes. A prism is assumed to have 0.76 of a cube's strength, as in GB 50010 up to
            C50, and so is divided by 0.95.
        type_column: The heading of a column with texts such as ``Cube/150mm`` or ``Cyl``. Where it
            is empty, ``type`` holds. Any other text fails its row.
        factors: Your own factors to a cylinder's strength, for a type or one text, such as ``{
            "Cube 100" = 0.76 }``.
    """

    column: str | None = None
    unit: str | None = None
    units_column: str | None = None
    scale: Annotated[float, pydantic.AfterValidator(_finite_and_not_zero)] = 1.0
    empty: Annotated[Any, pydantic.AfterValidator(_name_or_number)] = None
    type: str | None = None
    type_column: str | None = None
    factors: dict[str, Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]] = {}

    @pydantic.model_validator(mode="after")
    def _factors_have_types(self) -> Self:
        if self.factors and not self.has_types:
            raise ValueError("factors needs a type or a type_column")
        return self

    @property
    def has_types(self) -> bool:
        """Whether it is a strength to be converted to that of a cylinder."""
        return self.type is not None or self.type_column is not None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value


class TableSettings(Table):
    """How to read a table.

    Attributes:
        columns: Which column of the table is which input, where that is not clear.
        options: How to read the table's file, where that is not clear.
    """

    columns: dict[str, ColumnConfig] = {}
    options: FileOptions = FileOptions()


class Config(TableSettings):
    """A whole file.

    Attributes:
        version: The version of the config's format.
        parts: A section of your own.
        frame: A frame of your own.
        records: The frame's ground motions, by name: each a file's name, or a table of keys.
        protocol: A cantilever's drifts.
    """

    _path: Path = pydantic.PrivateAttr()
    _text: str = pydantic.PrivateAttr()

    command: ClassVar[str]
    never_names: ClassVar[frozenset[str]] = frozenset(
        {"analysis", "cases", "convert_inputs", "method", "output", "outputs"}
        | {"samples", "seed", "units", "wrt"}
    )
    """Keys that cannot be meant as an input or a parameter, if they stand inside a table."""

    version: int = CONFIG_VERSION
    parts: list[dict[str, Any]] | None = None
    frame: dict[str, Any] | None = None
    records: dict[str, Any] | None = None
    protocol: dict[str, Any] | None = None

    def record_files(self, folder: Path) -> list[Path]:
        """The files that the records and the history of drift are read from."""
        given = *(self.records or {}).values(), (self.protocol or {}).get("history")
        entries = (x.get("file") if isinstance(x, dict) else x for x in given)
        return [folder / x for x in entries if x and isinstance(x, str)]

    def note_source(self, path: Path, text: str) -> None:
        """Remember the file that the config was read from."""
        self._path = path
        self._text = text

    @property
    def path(self) -> Path:
        """The config's own file."""
        return self._path

    @property
    def source(self) -> dict[str, str]:
        """The file's name and text, for a result's record."""
        return {"file": self._path.name, "text": self._text}
