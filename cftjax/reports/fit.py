"""The report of a fit."""

import math
from decimal import Decimal

import pandas as pd

from cftjax.io.tables.quantities import by_cause
from cftjax.reports import common
from cftjax.reports.page import Page
from cftjax.studies.fit.result import Fit

_DIGITS, _MOST_SERIES = 4, 30
_SOURCES = {
    "lm": "Damped least squares: K. Levenberg (1944) and D. Marquardt (1963).",
    "lbfgs": "L-BFGS: D. Liu and J. Nocedal (1989), as implemented in Optax.",
    "adam": "Adam: D. Kingma and J. Ba (2015), as implemented in Optax.",
    "robust": "Robust loss and its standard errors: P. Huber (1981), Robust Statistics.",
    "minimax": "Minimax by successive linear programs: K. Madsen (1975).",
    "series": "Restricted likelihood: M. Lindstrom and D. Bates (1990); F. Satterthwaite (1946).",
    "profile": "Profile intervals: D. Bates and D. Watts (1988), Nonlinear Regression Analysis.",
}


def _to_its_error(row: pd.Series) -> pd.Series:
    """Rounded to the second digit of the standard error; or to six, if that is far smaller."""
    stderr, size = row["stderr"], abs(row["value"])
    if not 0 < stderr < math.inf:
        return row
    last_digit = math.floor(math.log10(max(stderr, size / 1e4))) - 1
    decimals = max(-last_digit, 0)
    return row.map(
        lambda x: Decimal(f"{round(x, -last_digit):.{decimals}f}") if math.isfinite(x) else x
    )


def _parameters(fit: Fit) -> pd.DataFrame:
    table = fit.intervals().apply(_to_its_error, axis=1)
    units = [fit._settings.parameters[name].unit for name in table.index]
    if any(units):
        table.insert(0, "unit", units)
    return table.reset_index(names="parameter")


def fit_page(fit: Fit) -> Page:
    """The model, its parameters, its agreement with the data, and the rows left out."""
    settings, model, made = fit._settings, fit._settings.model, fit._provenance
    page = Page(f"Fit of {settings.target}")
    page.paragraph(f"Model: {model}")
    page.items(dict.fromkeys([*made.warnings, *fit.problems]), doubt=True)
    page.heading("Parameters")
    if settings.fitted:
        page.table(_parameters(fit))
        ending = "converged" if fit.converged else "did not converge"
        page.paragraph(f"The fit {ending}. Low and high are the ends of 95 % intervals.")
        if len(settings.fitted) > 1 and fit.correlation.notna().any(axis=None):
            page.table((fit.correlation.round(3) + 0.0).reset_index(names="correlation with"))
    page.items(fit._estimate.notes)

    page.heading("Agreement")
    plots = made.plots
    units = plots.get("units")
    lines = [*fit._structure(), *fit._agreement(units)]
    if fit.converged and math.isfinite(fit.mean) and len(fit._used) >= 20:
        lines.append(f"95 % of the predictions are safe if multiplied by {fit.safe_factor():.4f}")
    if held_out := fit.cross_validation:
        lines += [
            f"held out by {held_out._folds.by or 'row'}, {x}" for x in held_out._agreement(units)
        ]
    page.items(lines)
    page.figure(fit.plot_parity(plots.get("color"), units=units), "tests against predictions")
    page.figure(fit.plot_residuals(**plots), "errors against the columns")
    if settings.random_effect:
        page.heading("Series with the largest shifts")
        shifts = fit.shifts.sort_values("shift", key=abs, ascending=False)[:_MOST_SERIES]
        page.table(shifts.reset_index(allow_duplicates=True), digits=_DIGITS)
    page.heading("Worst rows")
    page.table(fit._worst_in_brief(10, units), digits=_DIGITS, tight=True)

    reasons = fit._rows.loc[~fit._rows["used"], "reason"].value_counts()
    causes = by_cause(("not used", str(reason), count) for reason, count in reasons.items())
    failures = pd.DataFrame(causes, columns=["status", "message", "count"])
    common.counts(page, len(fit._used), failures, "used")
    common.subject(page, model.text, model.subject)
    page.heading("Inputs")
    rows = [(k, x.unit, x.start, x.lower, x.upper, x.fixed) for k, x in settings.parameters.items()]
    if rows:
        page.table(
            pd.DataFrame(rows, columns=["parameter", "unit", "start", "lower", "upper", "fixed"])
        )
    options = ("loss", "error", "method", "starts", "weights", "where")
    given = {k: x for k, x in (model.formulas | model.constants).items() if k != x}
    page.facts(
        {"columns read": ", ".join(model.columns), **settings.model_dump(include=set(options))}
    )
    page.facts({f"input {name}": common.given_as(x) for name, x in given.items()})
    common.reading(page, fit._columns, made)

    used = [settings.method, settings.loss, settings.intervals * (settings.loss != "minimax")]
    used += ["series"] * bool(settings.random_effect)
    methods = [_SOURCES[name] for name in used if name in _SOURCES and settings.fitted]
    common.ending(page, [*model.references, *methods], made)
    return page
