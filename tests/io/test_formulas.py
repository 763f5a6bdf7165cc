import math

import jax
import numpy as np
import pytest

from cftjax import InputError, InputWarning
from cftjax.io.formula_units import NameUnits, in_units
from cftjax.io.formulas import parse_formula

VALUES = {"x": 3.0, "lambda": 2.0, "σ_y": 5.0, "fy (MPa)": 7.0, "gap": math.nan}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - x", -4),
        ("12 / 2 / x * 5", 10),
        ("-x^2 + 2^-1", -8.5),
        ("2^x**2 * 2", 1024),
        ("2 × x² − x³", -9),
        ("1.e1 + .5E-1\n + lambda * σ_y * `fy (MPa)`", 80.05),
        ("ln(exp(x)) + log(1) + log10(100) + sqrt(4) + cos(pi)", 6),
        ("min(x, 2, 5) + max(x, 1) + abs(-x)", 8),
        ("where(x > 2 and not x >= 4 or x == 0, 10, ln(-1))", 10),
        ("where(gap < 1, 1, 2)", math.nan),
        ("+".join(["x"] * 3000), 9000),
    ],
    ids=lambda x: str(x)[:20],
)
def test_values(text, value):
    assert float(parse_formula(text)(VALUES)) == pytest.approx(value, nan_ok=True)


def test_random_arithmetic_means_what_it_does_in_python():
    rng = np.random.default_rng(0)

    def expression(depth):
        if depth == 0:
            return f"{rng.choice(['', '-'])}{rng.uniform(1, 2):.3f}"
        text = expression(depth - 1) + rng.choice(list("+-*/")) + expression(depth - 1)
        return rng.choice(["{}", "({})", "-({})**2"]).format(text)

    for text in (expression(3) for _ in range(50)):
        assert float(parse_formula(text)({})) == pytest.approx(eval(text), rel=1e-9)


def test_a_root_of_zero_has_a_slope_only_by_what_moves_it():
    def slope(a, x):
        return jax.jvp(lambda a: parse_formula("sqrt(a * x)")({"a": a, "x": x}), (a,), (1.0,))[1]

    assert [slope(4.0, 0.0), slope(0.0, 4.0), slope(1.0, 4.0)] == [0, math.inf, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "unknown function '__import__'"),
        ("x.real", "found '.' at character 2"),
        ("x[0]", "expected an operator"),
        ("2 x", "expected an operator such as \\* after '2'"),
        ("a (x + 1)", "to multiply, write a \\*"),
        ("y = a * x", "only the side"),
        ("(x + 1", "but found the end"),
        ("", "expected a number"),
        ("1 < x < 2", "cannot be chained"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("max(x)", "two or more arguments, not 1"),
        ("2 * pi", "write `pi`"),
        ("(" * 5000 + "x" + ")" * 5000, "nest 50 deep"),
        ("x+" * 20000 + "x", "20,000 characters"),
    ],
    ids=lambda x: x[:20],
)
def test_what_is_not_arithmetic_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text, known=["pi"])


def test_named_quantities():
    formula = parse_formula("core = D - 2 * t; As = pi / 4 * (D^2 - core^2);\n k * As")
    assert formula.names == ["D", "t", "k"]
    assert float(formula({"D": 10.0, "t": 1.0, "k": 2.0})) == pytest.approx(18 * np.pi)
    for text, words in {
        "A = 1; A = 2; A": "A is defined after it has a value",
        "B = A; A = 2; B": "A is defined after it has a value",
        "A = x; x": "A is defined, but never used",
        "A = x\n2 * A": "a named quantity ends in a semicolon",
        "A = x;": "but found the end",
    }.items():
        with pytest.raises(InputError, match=words):
            parse_formula(text)


UNITS = {"P": "kN", "N": "N", "M": "N·mm", "L": "mm", "mass": "kg/m", "drift": "%", "Sa": "mm/s²"}
AMOUNTS = {"P": 4000, "N": 2e6, "M": 2e8, "L": 6000, "mass": 80, "drift": 2, "Sa": 4903.325, "k": 2}


def with_units(text, wanted=None):
    return in_units(parse_formula(text), NameUnits(read_in=UNITS), wanted)


@pytest.mark.parametrize(
    ("text", "wanted", "value"),
    [
        ("P - 3 MN", None, 1000),
        ("3 MN - P", None, -1000),
        ("N / (2000kN)", None, 1),
        ("P / (2000 kN)", None, 2),
        ("M / (100 kN*m) + M / (100 kN·m) + M / (100 kN-m) + M / (100 kNm)", None, 8),
        ("N - 100 mm^2 * 50 N/mm² - 100 mm**2 * 50 N/mm2", None, 1.99e6),
        ("mass * L <= 480.1 kg and mass * L > 479.9 kg", None, 1),
        ("1 - P / (8000 kN)", None, 0.5),
        ("sqrt(P) - sqrt(1 MN)", None, 1000**0.5),
        ("P^-1 - (8 MN)^-1", None, 1 / 8000),
        ("ln(P / (4 MN)) + 1", None, 1),
        ("mass * 6 m", None, 480),
        ("drift - 0.5 %", None, 1.5),
        ("Sa / (0.5 g)", None, 1),
        ("min(P, 1 MN, 2e6 N)", None, 1000),
        ("where(k > 1, 1 MN, P)", None, 1000),
        ("top = 5 MN; (top - P) / 2", None, 500),
        ("sin(30 deg) + sqrt(4 m2) / (1 m)", None, 2.5),
        ("k * 3 kPa", "kN/m²", 6),
        ("6 ft + 3 in", "mm", 1905),
    ],
)
def test_a_quantity_takes_the_unit_of_what_it_meets(text, wanted, value):
    formula = with_units(text, wanted)
    assert float(formula(AMOUNTS)) == pytest.approx(value, rel=1e-12)
    assert parse_formula(formula.written_out())(AMOUNTS) == formula(AMOUNTS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P >= 4000 mm", "4000 mm and P have different dimensions"),
        ("ln(P) >= ln(6000 kN)", "divide by a unit first"),
        ("M >= 200 kN", "different dimensions"),
        ("k <= 80 kg/m", "the unit of k is not known"),
        ("P >= 4 * 10^6 N", "an exponent has no unit"),
        ("P >= 400 t", "expected an operator"),
    ],
)
def test_a_quantity_that_cannot_be_converted_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        with_units(text)


def test_a_unit_that_is_also_a_name_is_pointed_out():
    with pytest.warns(InputWarning, match=r"write 1.5 \* N"):
        with_units("P >= 1.5 N")


def test_a_formula_that_is_written_out_keeps_its_arithmetic():
    generator = np.random.default_rng(0)

    def random_text(depth):
        if depth == 0:
            return str(generator.choice(["x", "`fy (MPa)`", "σ_y", "2", "1.5e-1"]))
        left = random_text(depth - 1)
        right = random_text(generator.integers(depth))
        forms = [
            f"({left}) {sign} ({right})" for sign in ("+", "-", "*", "/", "^", "<", "and", "or")
        ]
        return str(
            generator.choice([*forms, f"-({left})", f"not ({left})", f"max({left}, {right})"])
        )

    for _ in range(300):
        formula = parse_formula(f"a = {random_text(2)}; a * ({random_text(3)})")
        assert parse_formula(formula.written_out()).steps == formula.steps
