"""Cycled cantilevers, against OpenSeesPy, closed forms and tests."""

import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.cantilevers import HINGE, STRIPS, post, random_posts, standard_drifts
from benchmarks.opensees_cantilever import CantileverPeer, Post
from cftjax import InputError, cantilever_analysis, sweep
from cftjax.materials import Elastic, ElasticPlastic
from cftjax.members.protocol import DriftProtocol
from cftjax.sections import Part, Rectangle, Section
from cftjax.studies.configs import run_config
from sweeps.cyclic_members import pier_cases, run_piers

TUBE = {"shape": "rectangular", "D": 300, "t": 9, "fc": 40, "fy": 325, "L": 1500, "N": 6e5}


def test_loops_against_opensees():
    cases, drifts = random_posts(3), standard_drifts()
    table = sweep(
        cantilever_analysis("cantilever_history", post),
        cases=cases,
        along=np.linspace(0, 1, len(drifts)),
    )
    for place, row in enumerate(cases[[*Post._fields]].to_numpy().tolist()):
        ours = table[place * len(drifts) :][: len(drifts)]
        theirs = CantileverPeer(STRIPS, HINGE, tolerance=1e-6).forces(Post(*row), drifts)
        np.testing.assert_allclose(ours.drift, drifts, atol=1e-12)
        np.testing.assert_allclose(ours.Q, theirs, atol=0.02 * theirs.max())
        assert ours.energy.iloc[-1] == pytest.approx(
            np.trapezoid(theirs, drifts) * row[4], rel=0.02
        )


def test_an_elastic_member_has_the_stiffness_of_a_beam_column():
    bar = Section((Part(Rectangle(100, 200), Elastic(2e5)),))
    EI, L = 2e5 * 100 * 200**3 / 12, 5000.0
    N = np.array([1e-3, 0.4, 0.75]) * np.pi**2 * EI / (2 * L) ** 2
    pushed = cantilever_analysis("cantilever_history", bar, history=[0.01], mesh=2)
    table = sweep(pushed, L=L, N=N, hinge=100, base_stiffness=[1e20, 2e10], step=0)
    k = np.sqrt(table.N / EI)
    turning = np.tan(k * L) / k
    # The base's moment is Q L + N Δ, and turns it by that over its stiffness.
    flexibility = (turning / (1 - table.N * turning / table.base_stiffness) - L) / table.N
    np.testing.assert_allclose(table.Q, 0.01 * L / flexibility, atol=0.01 * 0.03 * EI / L**2)


def test_the_piers_of_iura():
    tests = pier_cases()
    found = run_piers(tests)
    ratios = tests.test_load / found.Q_max
    assert abs(ratios.mean() - 1) < 0.07
    assert ratios.std() / ratios.mean() < 0.08
    assert (tests.test_site == found.buckles_at.astype(str)).sum() >= 10
    np.testing.assert_allclose(
        found.damage_height[found.buckles_at == "top"],
        (tests.fill * tests.L)[found.buckles_at == "top"],
    )


def test_twice_the_mesh_changes_little():
    cases = pd.DataFrame({"shape": ["circular", "rectangular"] * 3, "fill": [0, 0, 0.2, 0.2, 1, 1]})
    given = {name: x for name, x in TUBE.items() if name != "shape"} | {"t": 6, "N": 2e5}
    coarse, fine = (sweep("cft_cantilever", cases=cases, **given, mesh=x) for x in (1, 2))
    assert coarse.buckles_at.tolist() == ["base", "base", "top", "top", "base", "base"]
    np.testing.assert_allclose(fine[["Q_max", "energy"]], coarse[["Q_max", "energy"]], rtol=0.03)


def test_the_summary_is_that_of_the_loops_and_so_are_its_derivatives():
    given = TUBE | {"amplitudes": ["1 %", 0.02, 0.04, 0.06], "cycles": [2, 1, 1, 1], "t": 5}
    given["fy"] = [324.9, 325, 325.1]
    below, row, above = sweep("cft_cantilever", **given, wrt="fy").itertuples()
    for name in ("Q_max", "energy", "damage"):
        slope = (getattr(above, name) - getattr(below, name)) / 0.2
        assert getattr(row, f"d{name}_dfy") == pytest.approx(slope, rel=0.02)

    steps = DriftProtocol.of_cycles([0.01, 0.02, 0.04, 0.06], [2, 1, 1, 1], 1).count
    loop = sweep(
        "cft_cantilever_history", **given | {"fy": 325}, along=np.linspace(0, 1, steps + 1)
    )
    assert (loop.Q.abs().max(), loop.M.abs().max()) == pytest.approx((row.Q_max, row.M_max))
    assert np.trapezoid(loop.Q, loop.displacement) == pytest.approx(row.energy)
    tips = loop[
        np.isin((loop.drift * np.sign(row.drift_peak)).round(9), [0.04, 0.06]) & loop.on_envelope
    ]
    assert (row.ultimate_by, tips.Q.abs().iloc[-1] < 0.8 * row.Q_max) == ("drop", True)
    assert abs(row.drift_peak) < row.drift_ultimate < 0.06
    assert row.ductility == pytest.approx(row.drift_ultimate / row.drift_yield)


def test_collapse_and_what_cannot_be_run():
    cases = pd.DataFrame(
        {
            "fill": [0, 0, 1, 1],
            "N": [1.2e6, 1e8, 0, 0],
            "fc": [0, 0, 0, 40],
            "drift_factor": [1, 1, 1, 100],
        }
    )
    given = {name: x for name, x in TUBE.items() if name not in cases} | {"t": 6}
    table = sweep("cft_cantilever", cases=cases, **given)
    assert (table.status[0], table.collapsed[0]) == ("ok", True)
    assert table.status[1:].tolist() == ["no_solution", "invalid_input", "invalid_input"]
    assert "plain ratios" in table.message[3]

    plate = Section((Part(Rectangle(10, 20), ElasticPlastic(300.0, 2e5)),))
    with pytest.raises(InputError, match="part 1 has the law ElasticPlastic, which cannot unload"):
        sweep(cftjax.section_analysis("cantilever", plate), L=1000, hinge=20)


def test_a_noisy_history_keeps_its_real_reversals():
    drifts = 0.02 * np.sin(np.linspace(0, 4 * np.pi, 801)) + 5e-5 * np.cos(np.arange(801) * 2.5)
    protocol = DriftProtocol.through(drifts, is_measured=True, mesh=1)
    np.testing.assert_allclose(protocol.targets, [0, 0.02, -0.02, 0.02, -0.02, 0], atol=1e-4)
    followed = np.interp(protocol.places, np.arange(protocol.count + 1), protocol.drifts())
    np.testing.assert_allclose(followed, drifts, atol=1e-4)


CONFIG = """analysis = "cft_cantilever_history"
data = "test.csv"
target = "force"
output = "Q"
start = { fy = 300 }
[inputs]
shape = "rectangular"
D = 300
t = 9
fc = 40
L = 1500
N = 6e5
[protocol]
history = { file = "test.csv", column = "rotation" }
"""


def test_a_fit_takes_a_measured_loop(tmp_path):
    drifts = np.linspace(0, 0.03, 60) * np.sin(np.linspace(0, 12, 60))
    loop = sweep("cft_cantilever_history", **TUBE, history=drifts, step=range(60))
    test = pd.DataFrame(
        {
            "step": range(60),
            "rotation (%)": 100 * drifts,
            "force (kN)": loop.Q / 1e3 + 0.1 * np.cos(range(60)),
        }
    )
    test.to_csv(tmp_path / "test.csv", index=False)
    (tmp_path / "a.toml").write_text(CONFIG)
    fit = run_config("fit", tmp_path / "a.toml").result
    assert fit.params["fy"] == pytest.approx(325, rel=2e-3)


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ({"amplitudes": [0.01, -0.02]}, "amplitudes: each must be positive"),
        (
            {"amplitudes": [0.01, 0.02], "cycles": [1, 2, 3]},
            "cycles: expected one number, or one for each of 2",
        ),
        ({"cycles": 1.5}, "cycles: expected a whole number"),
        ({"history": [0.01, np.nan]}, "history: point 1 is missing"),
        ({"history": [0, 0]}, "history: every drift is zero"),
        ({"history": [0.01], "cycles": 2}, "but not both"),
        ({"history": "nowhere.csv"}, "history: .*nowhere.csv"),
        ({"cycles": 1000}, "the limit is 20,000"),
        ({"mesh": 9}, "mesh: expected a whole number from 1 to 4"),
    ],
)
def test_bad_protocols(protocol, words):
    with pytest.raises(InputError, match=words):
        sweep("cft_cantilever", **TUBE, **protocol)


def test_a_squat_tube_with_a_low_fill_stands():
    cases = pd.DataFrame({"fill": [0.13], "N": 3e5, "fc": 40, "drift_factor": 1})
    given = {name: x for name, x in TUBE.items() if name not in cases} | {"L": 750}
    assert sweep("cft_cantilever", cases=cases, **given).status[0] == "ok"


def test_a_pier_that_buckles_at_its_fill_has_true_derivatives_and_a_first_yield():
    pier = {"shape": "circular", "D": 800, "t": 10, "fc": 30, "L": 4000, "N": 1.5e6, "fill": 0.3}
    cycled = cantilever_analysis("cft_cantilever", amplitudes=[0.005, 0.02, 0.04], cycles=1)
    below, row, above = sweep(
        cycled, **pier, fy=[355 - 1e-5, 355, 355 + 1e-5], wrt="fy"
    ).itertuples()
    assert row.dQ_max_dfy == pytest.approx((above.Q_max - below.Q_max) / 2e-5, rel=0.01)

    # The return stroke is the stronger, and has yielded before it passes zero.
    thick = {"t": 25, "L": 6000, "N": 6e6, "fill": 0}
    stout, slender = sweep(
        cycled, **pier | thick | {"L": [6000, 40000]}, fy=355, wrt="fy"
    ).itertuples()
    assert (stout.drift_peak < 0, stout.drift_yield) == (True, pytest.approx(0.011, rel=0.1))
    assert slender.message == "N exceeds the member's buckling load"


@pytest.mark.parametrize("names", [("A", "B"), (1, 2)])
def test_histories_that_are_named_only_in_their_first_rows_are_refused(names, tmp_path):
    file = tmp_path / "tests.csv"
    file.write_text("test,drift\n{},0.01\n,-0.01\n,0.02\n{},0.01\n,-0.03\n".format(*names))
    with pytest.raises(cftjax.InputError, match="column 'test' is blank beside 3 drifts"):
        cftjax.cantilever_analysis("cft_cantilever", history={"file": file, "by": "test"})
