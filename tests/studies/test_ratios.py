"""The ratios n, L_D and e_D, against the same cases given plainly."""

import jax
import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import Input, InputError, InputWarning, LogNormal, Normal, Output, sweep
from cftjax.analyses.catalogue import built_in_analyses
from cftjax.materials import ElasticPlastic
from cftjax.sections import Part, Rectangle, Section

SQUARE = {"shape": "rectangular", "D": 400, "D_t": 30, "fc": 60, "fy": 325}
MEMBER = {"code": "ec4", "shape": "circular", "D": 300, "t": 9, "fc": 40, "fy": 355}


def squash_load(table):
    """As fy + Ac fc, from the textbook's areas."""
    t = table.t if "t" in table else table.D / table.D_t
    B = table.B if "B" in table else table.D

    def area(inset):
        corners = (4 - np.pi) * np.maximum(table.radius - inset, 0) ** 2
        rectangle = (B - 2 * inset) * (table.D - 2 * inset) - corners
        return np.where(
            table["shape"] == "circular", np.pi / 4 * (table.D - 2 * inset) ** 2, rectangle
        )

    return (area(0) - area(t)) * table.fy + area(t) * table.fc


def test_every_tube_has_the_ratio_of_each_plain_input():
    tubes = [x for x in built_in_analyses() if {"shape", "D_t"} <= {i.name for i in x.inputs}]
    assert len(tubes) == 15
    for analysis in tubes:
        names = {item.name for item in analysis.inputs}
        for ratio, plain in {"n": "N", "L_D": "L", "e_D": "e_top"}.items():
            assert (ratio in names) == (plain in names), analysis.name


@pytest.mark.parametrize(
    ("name", "others", "ratios"),
    [
        ("cft_moment_curvature", {}, {"n": [-0.1, 0, 0.4, 3]}),
        ("cft_column", {}, {"L_D": [5, 30], "e_D": [0.1, -0.5]}),
        ("cft_code_strength", {"code": "aisc"}, {"n": 0.3, "L_D": [0, 20], "e_D": 0.2}),
    ],
)
def test_a_sweep_by_ratios_equals_the_same_cases_given_plainly(name, others, ratios):
    tubes = {"shape": ["circular", "rectangular"], "B": 250, "radius": [0, 40], **others}
    found = sweep(name, **SQUARE | tubes, **ratios)
    plain = {"n": "N", "L_D": "L", "e_D": "e_top"}
    for ratio in ratios:
        reference = squash_load(found) if ratio == "n" else found.D
        np.testing.assert_allclose(found[plain[ratio]], found[ratio] * reference, rtol=1e-13)
    given = found[[*SQUARE | tubes, *map(plain.get, ratios)]]
    given.attrs = {}
    expected = sweep(name, cases=given)
    assert (found.status == "ok").mean() >= 0.75
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-9, atol=1e-12)


def test_derivatives_are_at_a_fixed_ratio():
    def peak(**changes):
        given = SQUARE | {"n": 0.5} | changes
        return sweep("cft_moment_curvature", **given, outputs="M_peak", wrt=["fc", "D", "n"]).iloc[
            0
        ]

    found = peak()
    assert not [name for name in found.index if name.startswith("dN_")]
    for name in ("fc", "D", "n"):
        step = 1e-5 * found[name]
        ahead, behind = (peak(**{name: found[name] + x}).M_peak for x in (step, -step))
        assert found[f"dM_peak_d{name}"] == pytest.approx((ahead - behind) / (2 * step), rel=1e-5)
    with pytest.raises(InputError, match=r"N is computed as n \* N0, so there is no derivative"):
        sweep("cft_moment_curvature", **SQUARE, n=0.5, wrt="N")


def test_an_analysis_takes_a_ratio_when_it_is_called_and_differentiated():
    check = cftjax.get_analysis("cft_code_check")
    found = jax.grad(lambda fc: check(**MEMBER | {"fc": fc}, L_D=10, n=0.5)["N"])(40.0)
    assert found == pytest.approx(0.5 * np.pi / 4 * 282**2)


def test_a_hollow_tube_counts_its_steel_alone():
    short = {"shape": "circular", "D": 300, "t": 6, "fy": 300, "L_D": 5, "amplitudes": [0.002]}
    found = sweep("cft_cantilever", **short, fc=30, fill=[0, 0.4, 1], n=0.2, outputs="Q_max")
    steel = np.pi * 6 * 294 * 300
    filled = steel + np.pi / 4 * 288**2 * 30
    np.testing.assert_allclose(found.N, 0.2 * np.array([steel, filled, filled]))
    assert (found.L == 1500).all()
    assert (found.status == "ok").all()


def test_grids_and_plots_go_by_the_ratio():
    pytest.importorskip("xarray")
    found = sweep("cft_moment_curvature", **SQUARE | {"fc": [30, 45, 60, 90]}, n=[0, 0.2, 0.4])
    assert cftjax.to_xarray(found).N.dims == ("fc", "n")
    assert cftjax.plot(found, kind="heatmap", x="fc", y="n", value="M_peak").axes
    lengths = sweep("cft_code_strength", **MEMBER | {"fc": [30, 45, 60, 90]}, L_D=[5, 10, 20])
    lines = cftjax.plot(lengths, x="L", y="P_n").axes[0].lines
    assert [list(line.get_xdata()) for line in lines] == [[1500, 3000, 6000]] * 4


def test_a_result_with_a_ratio_reads_back_and_runs_again(tmp_path):
    found = sweep("cft_code_strength", **MEMBER, L_D=10, n=[0.1, 0.3], units=["kN"])
    cftjax.write_results(found, tmp_path / "a.csv")
    assert cftjax.read_results(tmp_path / "a.csv").attrs["cftjax"]["values"]["N"] == "n * N0"
    with pytest.warns(InputWarning, match="named like results"):
        again = sweep("cft_code_strength", cases=tmp_path / "a.csv")
    np.testing.assert_allclose(again.M_nN, found.M_nN, rtol=1e-9)


def test_a_ratio_and_its_plain_input_are_not_both_given():
    with pytest.raises(InputError, match="give only one of N and n"):
        sweep("cft_moment_curvature", **SQUARE, n=0.5, N=1e6)
    with pytest.raises(InputError, match="n is given as an input, and N as a column"):
        sweep("cft_moment_curvature", **SQUARE, n=0.5, cases=pd.DataFrame({"N [kN]": [900]}))


def test_beside_its_plain_input_a_ratios_column_passes_through():
    cases = pd.DataFrame({"N": [1e6], "n": [0.9], "length": [3000], "L/D": [99]})
    found = sweep("cft_code_strength", cases=cases, **MEMBER).iloc[0]
    assert (found.N, found.n, found.L, found["L/D"]) == (1e6, 0.9, 3000, 99)


def test_a_formulas_own_n_keeps_its_meaning():
    sized = {name: x for name, x in MEMBER.items() if name != "t"} | {"L": 3000}
    request = {"minimize": "steel_area", "vary": {"t": (3, 20)}, **sized}
    best = cftjax.optimize("cft_code_strength", **request, subject_to="n * P_d >= 1.2e7", n=3)
    assert (best.N[0], best.P_d[0]) == (0, pytest.approx(4e6))
    with pytest.warns(InputWarning, match="so it is a name of your own, and N keeps its default"):
        best = cftjax.optimize("cft_code_strength", **request, subject_to="n * P_d >= 2e6", n=0.5)
    assert (best.N[0], best.P_d[0]) == (0, pytest.approx(4e6))
    assert sweep("cft_code_strength", **MEMBER, L=3000, N="n * 1e6", n=0.5).N[0] == 5e5

    tests = sweep("cft_code_strength", **MEMBER | {"fc": range(30, 70, 4)}, L=3000)
    tests = pd.DataFrame({"fc0": np.sqrt(tests.fc), "P_n": tests.P_n})
    inputs = MEMBER | {"L": 3000, "fc": "fc0^n"}
    law = cftjax.fit("cft_code_strength", tests, "P_n", {"n": 1.9}, inputs=inputs)
    assert law.params["n"] == pytest.approx(2)


def test_the_largest_axial_ratio_can_be_sought():
    best = cftjax.optimize(
        "cft_code_check",
        **MEMBER,
        L_D=10,
        maximize="n",
        vary={"n": (0, 1)},
        subject_to="ratio <= 1",
    )
    strength = sweep("cft_code_strength", **MEMBER, L=3000).P_d[0]
    assert best.N[0] == pytest.approx(strength, rel=1e-5)
    assert best.n[0] == pytest.approx(strength / squash_load(best)[0], rel=1e-5)


def test_a_resistance_factor_takes_a_ratio_at_the_nominal_values():
    request = {"nominal": "P_n", "phi": 0.8, "model": LogNormal(1.1, cov=0.1), "load_ratio": 1}
    request |= MEMBER | {"bias": {"D": Normal(1, 0.05)}}
    by_ratio = cftjax.resistance_factor("cft_code_strength", **request, L_D=20)
    plain = cftjax.resistance_factor("cft_code_strength", **request, L=6000)
    assert (by_ratio.L[0], by_ratio.beta[0]) == (6000, pytest.approx(plain.beta[0]))


ENCASED = [
    {"name": "core", "shape": {"kind": "rectangle", "width": 100, "height": "h"},
     "law": {"kind": "bilinear", "fy": "fy", "Es": 2e5, "hardening": 0.02}},
    {"shape": {"kind": "rectangle", "width": 300, "height": 400}, "without": ["core"],
     "law": {"kind": "popovics", "strength": "fc", "peak_strain": 0.00223, "Ec": 30000}},
]  # fmt: skip


def test_a_users_section_takes_n():
    analysis = cftjax.section_analysis("strain_state", ENCASED)
    found = sweep(analysis, h=[100, 200], fy=355, fc=30, n=0.4, M=0, wrt=["fy", "fc"])
    steel = 100 * found.h
    np.testing.assert_allclose(found.N, 0.4 * (steel * 355 + (120_000 - steel) * 30))
    for name in ("fy", "fc"):
        ahead, behind = (
            sweep(
                analysis,
                **{"h": [100, 200], "fy": 355, "fc": 30} | {name: x},
                n=0.4,
                M=0,
                wrt=["fy", "fc"],
            ).eps0
            for x in found[name][0] + np.array([1e-3, -1e-3])
        )
        np.testing.assert_allclose(found[f"deps0_d{name}"], (ahead - behind) / 2e-3, rtol=1e-5)


def test_a_section_with_no_strength_has_no_axial_ratio():
    elastic = Section((Part(Rectangle(100.0, 200.0), cftjax.materials.Elastic(2e5)),))
    found = sweep(cftjax.section_analysis("strain_state", elastic), n=0.3, M=0)
    assert "n needs a squash load" in found.message[0]


def test_a_sections_or_an_analysiss_own_n_stays_its_own():
    def plates(n):
        return Section((Part(Rectangle(10.0 * n, 200.0), ElasticPlastic(300.0, 2e5)),))

    found = sweep(cftjax.section_analysis("strain_state", plates), n=5, N=1e6, M=0)
    assert found.eps0[0] == pytest.approx(1e6 / 1e4 / 2e5)

    check = cftjax.get_analysis("cft_code_check")

    @cftjax.declare(
        inputs=[*(x for x in check.inputs if x.name != "N"), Input("n")], outputs=[Output("ratio")]
    )
    def check_in_meganewtons(n, **given):
        return check.function(N=n * 1e6, **given)

    own = sweep(check_in_meganewtons, **MEMBER, L=3000, n=2)
    assert own.ratio[0] == pytest.approx(sweep(check, **MEMBER, L=3000, N=2e6).ratio[0])


def test_a_column_that_counts_is_not_the_ratio():
    member = {name: x for name, x in MEMBER.items() if name != "D"} | {"L": 3000}
    sizes = pd.DataFrame({"D": [250, 300, 400], "n": [0, 1, 1]})
    with pytest.warns(InputWarning, match="'n' looks like a count"):
        assert not sweep("cft_code_strength", cases=sizes, **member).N.any()
    with pytest.warns(InputWarning, match="a name of your own"):
        best = cftjax.optimize(
            "cft_code_strength", catalogue=sizes, minimize="D", subject_to="n >= 1", **member
        )
    assert (best.D[0], best.N[0]) == (300, 0)


def test_a_torque_under_a_row_of_units_is_no_thickness(tmp_path):
    member = {name: x for name, x in MEMBER.items() if name != "t"} | {"L": 3000}
    (tmp_path / "loads.csv").write_text("N,T\nkN,kN-m\n3000,0\n")
    best = cftjax.optimize(
        "cft_code_check",
        catalogue=pd.DataFrame({"t": [4, 14]}),
        combinations=tmp_path / "loads.csv",
        minimize="t",
        subject_to="ratio <= 1",
        **member | {"fc": 30},
    )
    assert (best.t[0], best.N[0]) == (14, 3e6)


def test_an_exports_torque_is_no_thickness_and_its_tonne_metres_are_a_moment():
    member = {name: x for name, x in MEMBER.items() if name not in ("D", "t")} | {"L": 3000}
    sizes = pd.DataFrame({"D": [250, 400], "t": [6, 9], "Stocked": ["yes", "no"]})
    loads = pd.DataFrame({"N (kN)": [3000], "T (kN-m)": [0]})
    best = cftjax.optimize(
        "cft_code_check",
        catalogue=sizes,
        combinations=loads,
        minimize="D",
        subject_to="ratio <= 1",
        **member,
    )
    assert best.D[0] == 400
    for heading in ("M3 (Ton-m)", "M33 (t·m)", "M3 (mkN)"):
        with pytest.warns(InputWarning, match="moment"):
            sweep("cft_code_check", cases=loads.assign(**{heading: 80}), **MEMBER, L=3000)
