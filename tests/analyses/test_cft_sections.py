"""The section analyses of a filled tube, with the faults that peers' users have reported."""

import jax
import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.cft_members import specimens
from benchmarks.opensees_cft import CFTPeer
from benchmarks.studies import random_members
from cftjax import materials, sections

TUBE = ["shape", "D", "t", "fc", "fy"]
LIMITS = ["M_yield", "phi_yield", "M_peak", "phi_ultimate"]
POINTS = 21


def curves(cases):
    return cftjax.sweep(
        "cft_moment_curvature", cases=cases, along=np.linspace(0, 1, POINTS), wrt="t"
    )


def ratios(cases):
    return cftjax.sweep("cft_capacity_ratio", cases=cases, basis=["strain", "plastic"], wrt="t")


def states(cases):
    return cftjax.sweep("cft_strain_state", cases=cases, wrt="t")


@pytest.fixture(scope="module")
def cases():
    """Half of them are near their squash load, where brittle cores soften early."""
    members = random_members(40)[[*TUBE, "N"]]
    return members.assign(N=members.N * np.tile([1, 1.5], 20))


@pytest.fixture(scope="module")
def table(cases):
    return curves(cases)


@pytest.fixture(scope="module")
def ends(table):
    return table[POINTS - 1 :: POINTS].reset_index(drop=True)


def recomputed(rows):
    """N and M over their scales, by plain strips of the public shapes and laws."""

    def forces(circular, D, t, fc, fy, eps0, phi):
        round_ = (
            materials.sakino_circular_steel(fy, 205e3),
            materials.SakinoSun.circular(D, t, fc, fy),
        )
        square = (
            materials.sakino_square_steel(D, t, fy, 205e3),
            materials.SakinoSun.square(D, t, fc, fy),
        )
        both = (
            sections.filled(sections.circular_tube(D, t), *round_),
            sections.filled_box(D, D, t, *square),
        )
        a, b = (section.resultants(eps0, phi, sections.Fibres(2000)) for section in both)
        return jax.numpy.where(circular, a.N, b.N), jax.numpy.where(circular, a.M, b.M)

    given = rows[["D", "t", "fc", "fy", "eps0", "phi"]].to_numpy().T
    N, M = map(
        np.asarray, jax.jit(jax.vmap(forces))((rows["shape"] == "circular").to_numpy(), *given)
    )
    squash = rows.fc * rows.D**2 + 4 * rows.fy * rows.D * rows.t
    return np.abs([(N - rows.N) / squash, (M - rows.M) / (squash * rows.D / 2)])


def assert_derivatives(sweep, cases, names):
    table, (up, down) = sweep(cases), (sweep(cases.assign(t=cases.t * x)) for x in (1.0001, 0.9999))
    for name in names:
        error = ((up[name] - down[name]) / 2e-4 - table[f"d{name}_dt"] * table.t).dropna()
        assert len(error) > len(table) / 2
        assert (
            error.abs() <= 2e-3 * table[name].abs().groupby(table.D).transform("max")[error.index]
        ).all(), name


def test_every_point_is_in_equilibrium(table):
    assert set(table.status) == {"ok"}
    assert recomputed(table).max() < 2e-4


def test_curves_and_limit_points_against_opensees(table, ends):
    peer = CFTPeer(strips=80, segments=60)
    for index, (tube, row) in enumerate(zip(specimens(ends), ends.itertuples(), strict=True)):
        if row.ultimate_by != "axial":
            theirs = peer.curve(tube, row.N, row.phi_ultimate, 10 * (POINTS - 1))[0, ::10]
            np.testing.assert_allclose(
                table.M[index * POINTS :][:POINTS], theirs, atol=0.01 * row.M_peak
            )
            limits = peer.limit_points(tube, row.N, 1.02 * row.phi_ultimate, 1500)
            np.testing.assert_allclose(ends.loc[index, LIMITS].astype(float), limits, rtol=0.01)


def test_limit_points_are_solved_for_and_do_not_move_with_the_points(cases, table, ends):
    assert {"concrete", "drop"} <= set(ends.ultimate_by)
    assert (table.M <= table.M_peak * (1 + 1e-9)).all()
    dropped, crushed = (ends[ends.ultimate_by == x] for x in ("drop", "concrete"))
    np.testing.assert_allclose(dropped.M_ultimate, 0.8 * dropped.M_peak, rtol=1e-7)
    np.testing.assert_allclose(crushed.eps_top - crushed.phi * crushed.t, 0.03, rtol=1e-7)

    phis = [ends.phi_peak * x for x in (0.999, 1)] + [
        ends.phi_yield,
        1.01 * ends.phi_ultimate,
        -ends.phi_peak,
    ]
    single = cftjax.sweep(
        "cft_moment_curvature", cases=pd.concat([cases.assign(phi=x) for x in phis])
    )
    before, peak, yielded, beyond, wrong = (single[i : i + 40] for i in range(0, 200, 40))
    np.testing.assert_allclose(peak[[*LIMITS, "M"]], ends[[*LIMITS, "M_peak"]], rtol=1e-7)
    assert (before.M < peak.M).all()
    np.testing.assert_allclose(yielded.M, ends.M_yield, rtol=1e-7)
    assert set(beyond.message) == {"phi lies beyond the ultimate curvature"}
    assert set(wrong.status) == {"invalid_input"}


def test_too_much_is_never_solved(cases, ends):
    for N in (1e9, -1e9):
        assert set(curves(cases.assign(N=N)).message) == {"N exceeds the section's axial strength"}
    table = states(cases.assign(M=1.001 * ends.M_peak))
    assert set(table.status) == {"no_solution"}
    assert table.phi.isna().all()


def test_the_strain_state_stays_on_the_rising_branch_right_up_to_the_peak(cases, ends):
    for share in (0.0, 0.5, -0.9, 0.99999):
        table = states(cases.assign(M=share * ends.M_peak))
        assert recomputed(table).max() < 2e-4
        assert (table.phi.abs() < ends.phi_peak).all()
    at_yield = states(cases.assign(M=ends.M_yield))[ends.phi_yield < ends.phi_peak]
    np.testing.assert_allclose(at_yield.yield_ratio, 1, rtol=1e-6)


def test_the_peak_of_each_curve_lies_on_the_interaction_curve(cases, ends):
    table = ratios(cases.assign(N=cases.N / 2, M=-ends.M_peak / 2))
    np.testing.assert_allclose(table.ratio[table.basis == "strain"], 0.5, rtol=1e-6)


def test_derivatives(cases, ends):
    assert_derivatives(curves, cases, ["M", "eps0", *LIMITS, "phi_peak", "ductility"])
    assert_derivatives(states, cases.assign(M=ends.M_peak * np.tile([0, 0.8], 20)), ["eps0"])
    # Without a moment, the peak is often at a kink of a law.
    for N, M in ((cases.N, ends.M_peak), (cases.N, 0.0), (-cases.N, 0.0)):
        assert_derivatives(ratios, cases.assign(N=N, M=M), ["ratio"])


def test_steel_that_yields_under_n_alone_has_no_ductility():
    """Rounding once made a few such sections yield at a curvature of 1e-15."""
    cases = random_members(2000).drop(columns=["L", "e_top", "e_bot"])
    table = cftjax.sweep("cft_moment_curvature", cases=cases.assign(N=2.2 * cases.N))
    unbent = table.first_yield == "under_N"
    assert unbent.sum() > 50
    assert table.ductility[unbent].isna().all()
    assert table.ductility.dropna().between(1, 1e6).all()
