"""The analyses take all that they know of a design code from its record."""

import jax.numpy as jnp
import pytest

import cftjax
from cftjax.analyses.cft.design_codes import CODES
from cftjax.codes.cft.common import COMPACT, DesignCode, Margins, Ratios, Strength

TUBE = {"shape": "rectangular", "D": 300, "t": 10, "fc": 40, "fy": 355, "L": 3000, "code": "ec4"}
P, M = 4e6, 4e8  # so that P e = M (1 − P/4e6) has its root at 2e6 for e = 100


def strength(m, design):
    factor = jnp.where(design, 0.5, 1.0)
    return Strength(factor * P, factor * P, factor * M, 0.3, COMPACT, COMPACT)


LINEAR = DesignCode(
    name="the linear code",
    strength=strength,
    end_moment=lambda m, design, alone, load: alone.M * (1 - load.N / alone.P),
    tensile_strength=lambda m, design: m.areas().As * m.fy,
    ratios=lambda m, design, loads: Ratios(loads.N / P, loads.N / P + loads.Mx / M, 0.0),
    margins=lambda m, is_bent: Margins(0.1, 0.2, 0.3, 0.4, jnp.where(is_bent, -0.5, 0.5)),
    counts_bars=False,
)


@pytest.fixture(autouse=True)
def linear_in_place_of_eurocode(monkeypatch):
    monkeypatch.setitem(CODES, "ec4", LINEAR)


def test_a_record_of_the_required_rules_gives_the_strengths():
    row = cftjax.sweep("cft_code_strength", **TUBE, e_top=100, N=1e6).iloc[0]
    assert row.status == "ok"
    assert [row.P_ne, row.P_de, row.M_nN, row.M_dN] == pytest.approx([2e6, 1e6, 3e8, 1e8])
    assert row.T_n == pytest.approx((300**2 - 280**2) * 355)
    assert row.in_range_margin == -0.5
    assert row[["V_n", "P_a", "M_a", "length_class"]].isna().all()


def test_a_check_refuses_what_the_record_has_no_rule_for():
    loads = {"N": 1e6, "Mx": 1e8, "strength": ["design", "allowable"]}
    bars = {"bar_area": [0, 800], "bar_cover": 40, "bar_fy": 400}
    table = cftjax.sweep("cft_code_check", **TUBE, **loads, **bars).set_index(
        ["strength", "bar_area"]
    )
    assert table.ratio["design", 0] == pytest.approx(0.5)
    assert table.message["design", 800] == "cftjax has no rule of the linear code for bars"
    assert table.message["allowable", 0] == "only AISC has allowable strengths here"
