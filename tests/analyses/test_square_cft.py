import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.opensees_peer import SquareCFTPeer
from sweeps import liu_square_cft as paper
from tests.reference import FibreStub

NAME = "cft_superposed_strain"
RANGES = {"D": (100, 1500), "D_t": (10, 100), "fc": (18, 150), "fy": (235, 800), "n_rel": (0, 1)}
RANDOM = {name: cftjax.Uniform(*ends) for name, ends in RANGES.items()}
STUDY = {"D": 250, "D_t": 250 / 12, "fc": list(paper.FC), "fy": list(paper.AXIAL_LIMIT)}


def special_points(sections):
    """Each section at n = 0, at the corner N = Nc and at n_rel = 1."""
    top = cftjax.sweep(NAME, cases=sections, n_rel=1)
    return pd.concat([sections.assign(n_rel=x) for x in (0.0, top.n_corner / top.n, 1.0)])


def strain_error(table, eps0, phi):
    edge = table.eps0.abs() + table.phi * table.D / 2
    return ((table.eps0 - eps0).abs() + (table.phi - phi).abs() * table.D / 2) / edge


@pytest.fixture(scope="module")
def million():
    return cftjax.sweep(NAME, samples=1_000_000, seed=1, **RANDOM)


@pytest.fixture(scope="module")
def sample(million):
    """Random cases, the special points, and some of every combination of cases that occurs."""
    kinds = million.groupby(["concrete_case", "steel_case"], observed=True).head(2)
    special = special_points(million[:8][["D", "D_t", "fc", "fy"]])
    rows = pd.concat([million[:40][list(RANGES)], kinds[list(RANGES)], special], ignore_index=True)
    return cftjax.sweep(NAME, cases=rows)


@pytest.fixture(scope="module")
def study():
    grid = cftjax.sweep(NAME, **STUDY, n_rel=np.linspace(0, 1, 1001))
    special = special_points(grid[["D", "D_t", "fc", "fy"]].drop_duplicates())
    table = pd.concat([grid, cftjax.sweep(NAME, cases=special)], ignore_index=True)
    return {pair: rows.sort_values("n") for pair, rows in table.groupby(["fc", "fy"])}


@pytest.mark.parametrize(
    ("fc", "fy", "n", "expected"),
    [
        (36, 235, 0.3, [1.93341e8, 4.01638e-4, 8.05570e-6, 1.20846, 1.22878, -0.52805]),
        (90, 325, 0.1, [3.41074e8, 4.77859e-5, 1.30360e-5, 0.89531, 1.05798, -0.99770]),
        (60, 440, 0.6, [1.67708e8, 1.27927e-3, 6.09838e-6, 1.40322, 0.95119, 0.24087]),
    ],
)
def test_independently_recomputed_rows(fc, fy, n, expected):
    row = cftjax.sweep(NAME, D=250, t=12, fc=fc, fy=fy, n=n).iloc[0]
    names = ["M", "eps0", "phi", "concrete_ratio", "steel_c_ratio", "steel_t_ratio"]
    assert row[names].tolist() == pytest.approx(expected, rel=3e-5)


def test_largest_ratios(study):
    for ((name, *pair), published), recomputed in zip(
        paper.LARGEST_RATIO.items(), [1.838, 2.119, 1.097, 2.904], strict=True
    ):
        largest = (study[*pair][name] * (-1 if name == "steel_t_ratio" else 1)).max()
        assert largest == pytest.approx(recomputed, abs=6e-4)
        assert largest == pytest.approx(published, abs=0.01)
    peak = study[90, 235].loc[study[90, 235].steel_c_ratio.idxmax()]
    assert peak.n == pytest.approx(peak.n_corner)


def test_statements_about_the_guidelines_range(study):
    inside = {pair: rows for pair, rows in study.items() if rows.in_range.all()}
    assert set(inside) == {(fc, fy) for fc in (36, 60, 90) for fy in (235, 325, 385, 440)}
    table = pd.concat(inside.values())
    assert -table.steel_t_ratio.min() == pytest.approx(1.042, abs=6e-4)
    assert set(table.concrete_case) == {"C1", "C3"}
    assert not table.steel_case.isin(["S3", "S4", "S5"]).any()
    web = {pair for pair, rows in inside.items() if rows.steel_case.isin(["S8", "S9"]).any()}
    assert web == set(paper.WEB_YIELDS)
    past = {pair for pair, rows in inside.items() if rows.concrete_ratio.iloc[0] > 1}
    assert past == set(paper.CONCRETE_PAST_ALLOWABLE_AT_N_ZERO)
    assert set(table[table.n == 0].steel_case) == {"S1"}
    squashed = {pair for pair, rows in inside.items() if rows.steel_case.iloc[-1] == "S10"}
    assert squashed == set(paper.SUPERPOSED_OVER_ELASTIC)


def test_limits_and_axial_strengths(study):
    for fy, limits in paper.AXIAL_LIMIT.items():
        assert [round(study[fc, fy].n_limit.iloc[0], 2) for fc in paper.FC] == list(limits)
        assert int(study[36, fy].D_t_limit.iloc[0]) == paper.WIDTH_THICKNESS_LIMIT[fy]
    rows = pd.DataFrame([study[pair].iloc[0] for pair in paper.SUPERPOSED_OVER_ELASTIC])
    assert (rows.N_allow / rows.N_elastic).round(3).tolist() == [1.029, 1.166, 1.008]


def test_where_the_concrete_peaks_and_the_flange_yields(study):
    for fc, recomputed in {60: (0.02, 0.91), 90: (0.09, 0.66), 120: (0.20, 0.38)}.items():
        rows, stub = study[fc, 700], FibreStub(250, 12, fc, 700)
        past = rows[rows.concrete_case.isin(["C2", "C4", "C5"])]
        # The recomputed ends come from a coarse grid of n, so fibres check ours more closely.
        assert (past.n.min(), past.n.max()) == pytest.approx(recomputed, abs=0.015)
        edges = past.n.iloc[[0, -1]].to_numpy()
        for row in rows[
            np.abs(rows.n.to_numpy()[:, None] - edges).min(axis=1) < 0.002
        ].itertuples():
            eps0, phi = stub.strain_state(row.N, row.M)
            assert (eps0 + phi * 113 >= stub.peak) == (row.Index in past.index)
    low = cftjax.sweep(NAME, D=250, t=12, fc=36, fy=235, n=[0, 0.01])
    assert low.steel_case.tolist() == ["S1", "S2"]
    assert low.steel_t_ratio[0] == pytest.approx(-0.997, abs=5e-4)


def test_range_flags():
    cases = pd.DataFrame(
        [(20, 90, 440, 0.1), (20, 91, 235, 0.1), (20, 36, 234, 0.1), (71, 36, 235, 0.9)],
        columns=["D_t", "fc", "fy", "n_rel"],
    )
    table = cftjax.sweep(NAME, cases=cases, D=500)
    flags = ["in_range", "fc_in_range", "fy_in_range", "D_t_in_range", "n_within_limit"]
    assert table[flags].astype(int).to_numpy().tolist() == [
        [1, 1, 1, 1, 1],
        [0, 0, 1, 1, 1],
        [0, 1, 0, 1, 1],
        [0, 1, 1, 0, 0],
    ]


def test_a_million_random_cases_are_ok(million):
    assert (million.status == "ok").all()
    assert np.isfinite(million.select_dtypes(float)).all().all()


def test_special_points_are_ok(million):
    table = cftjax.sweep(NAME, cases=special_points(million[:30_000][["D", "D_t", "fc", "fy"]]))
    assert (table.status == "ok").all()
    top = table[table.n_rel == 1]
    assert (top[["M", "phi", "M_yield"]] == 0).all().all()
    # The same end of the curve, reached through n and its rounding.
    again = cftjax.sweep(NAME, cases=top[["D", "t", "fc", "fy", "n"]])
    assert (again.status == "ok").all()
    assert again.m.max() < 1e-12


def test_strains_and_yield_moment_match_converged_fibres(sample):
    stubs = [FibreStub(*row) for row in sample[["D", "t", "fc", "fy"]].to_numpy()]
    states = [s.strain_state(N, M) for s, N, M in zip(stubs, sample.N, sample.M, strict=True)]
    assert strain_error(sample, *np.transpose(states)).max() < 1e-5
    M_yield = [stub.yield_moment(N) for stub, N in zip(stubs, sample.N, strict=True)]
    assert ((sample.M_yield - M_yield).abs() / (sample.N_allow * sample.D)).max() < 1e-7
    assert 0 < (sample.M_yield == 0).sum() < len(sample) / 2


def test_strains_match_opensees(sample):
    peer = SquareCFTPeer(strips=400, segments=400)
    states = [peer.strain_state(*x) for x in sample[["D", "t", "fc", "fy", "N", "M"]].to_numpy()]
    assert np.max(strain_error(sample, *np.transpose(states)).to_numpy()) < 1e-4


def test_cases_follow_tables_1_and_2():
    from cftjax.materials import ElasticPlastic, FafitisShah
    from cftjax.members.square_cft import SquareCFT, concrete_case, steel_case

    # Both limit strains are 1, and the edges are at y = ±5 and ±4.
    stub = SquareCFT(10.0, 1.0, FafitisShah(1.0, 2.0, 1.0), ElasticPlastic(1.0, 1.0))
    concrete = [(0, 0.1), (0.5, 0.2), (0.5, 0.1), (0.9, 0.1), (2, 0.1)]
    assert [int(concrete_case(stub, *plane)) for plane in concrete] == list(range(5))
    steel = [(0, 0.1), (-0.55, 0.1), (-0.7, 0.1), (-0.1, 0.24), (0, 0.3)]
    steel += [(0, 0.22), (0.55, 0.1), (0.7, 0.1), (0.1, 0.24), (2, 0.1)]
    assert [int(steel_case(stub, *plane)) for plane in steel] == list(range(10))


@pytest.mark.filterwarnings("ignore:.* is outside the usual")
def test_failures_name_their_cause_and_disturb_no_other_row():
    good = {"D": 250.0, "t": 12.0, "fc": 36.0, "fy": 235.0, "n": 0.3}
    faults = [
        ({"n": 0.87}, "no_solution", "exceeds the allowable axial strength"),
        ({"t": 125}, "invalid_input", "t must be less than D/2"),
        ({"fc": -36}, "invalid_input", "fc must be greater than 0"),
        ({"fy": np.nan}, "invalid_input", "fy is missing or not a finite number"),
        ({"D": np.inf}, "invalid_input", "D is missing or not a finite number"),
        ({"n": -0.1}, "invalid_input", "n must be at least 0"),
    ]
    table = cftjax.sweep(NAME, cases=pd.DataFrame([good, *(good | f[0] for f in faults), good]))
    for (_, status, words), row in zip(faults, table[1:-1].itertuples(), strict=True):
        assert row.status == status
        assert words in row.message
    results = table.columns.difference([*good, "Es", "status", "message"])
    assert table[1:-1][results].isna().all().all()
    alone = cftjax.sweep(NAME, **good).iloc[0]
    assert table.iloc[0][results].equals(alone[results])
    assert table.iloc[-1][results].equals(alone[results])


def test_derivatives_match_central_differences_and_are_finite(million):
    special = special_points(million[:3000][["D", "D_t", "fc", "fy"]])
    cases = pd.concat([million[:20_000][list(RANGES)], special], ignore_index=True)
    table = cftjax.sweep(NAME, cases=cases, wrt=list(RANGES))
    assert (table.status == "ok").all()
    assert np.isfinite(table.select_dtypes(float)).all().all()

    cases, table = cases[:2000], table[:2000]
    for name in RANGES:
        scale = 1.0 if name == "n_rel" else cases[name]
        up, down = (
            cftjax.sweep(NAME, cases=cases.assign(**{name: cases[name] + h * scale}))
            for h in (1e-6, -1e-6)
        )
        for output in ["M", "eps0", "phi", "concrete_ratio", "steel_t_ratio", "M_yield", "n_limit"]:
            size = table[output].abs() + table[output].abs().median()
            # At a kink the slopes on the two sides differ.
            smooth = (up[output] + down[output] - 2 * table[output]).abs() < 1e-9 * size
            error = table[f"d{output}_d{name}"] * scale - (up[output] - down[output]) / 2e-6
            assert smooth.mean() > 0.99
            assert (error.abs() / size)[smooth].max() < 1e-5, (output, name)


def test_the_slope_at_zero_curvature_is_that_from_below():
    table = cftjax.sweep(NAME, **STUDY, n_rel=[1 - 1e-7, 1], wrt=list(RANGES))
    below, top = table[::2].reset_index(), table[1::2].reset_index()
    np.testing.assert_allclose(top.dphi_dn_rel, -below.phi / 1e-7, rtol=1e-4)


def test_reverse_mode_is_unharmed_by_failed_cases():
    analysis = cftjax.get_analysis(NAME)

    def total(fc):
        def case(t, n):
            return analysis(D=250, t=t, fc=fc, fy=235, n=n)["concrete_ratio"]

        return jnp.nansum(jax.vmap(case)(jnp.array([12, 200, -1, 12]), jnp.array([0.3, 0, 0, 2])))

    ends = cftjax.sweep(NAME, D=250, t=12, fc=[36 - 1e-4, 36 + 1e-4], fy=235, n=0.3).concrete_ratio
    assert jax.jit(jax.grad(total))(36.0) == pytest.approx((ends[1] - ends[0]) / 2e-4, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.* is outside the usual")
def test_far_outside_the_usual_ranges_every_case_still_solves():
    wide = {"D": (1, 1e5), "D_t": (2.1, 1000), "fc": (1, 300), "fy": (20, 3000), "n_rel": (0, 1)}
    rng = np.random.default_rng(2)
    cases = pd.DataFrame({k: np.geomspace(a or 1e-6, b, 50_000) for k, (a, b) in wide.items()})
    table = cftjax.sweep(NAME, cases=cases.apply(rng.permutation))
    assert table.message.value_counts().to_dict() == {"": 50_000}


@pytest.mark.filterwarnings("ignore:.* is outside the usual")
def test_the_first_guess_does_not_lead_an_almost_solid_tube_astray():
    cases = pd.DataFrame(
        [
            (2.99291, 37.117, 31.938, 67750.6, 0.977199),
            (2.731564, 34.551, 96.024, 155152.5, 0.997836),
        ],
        columns=["D_t", "fc", "fy", "Es", "n_rel"],
    )
    assert (cftjax.sweep("cft_superposed_strain", cases=cases, D=500).status == "ok").all()
