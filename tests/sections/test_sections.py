import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

from cftjax.materials import Elastic, ElasticPlastic, FafitisShah, Law
from cftjax.sections import Fibres, Hollow, Part, Piecewise, Rectangle, Section, filled_box

STEEL, CONCRETE = ElasticPlastic(325.0, 205000.0), FafitisShah.from_strength(60.0)
BOX = filled_box(250.0, 200.0, 12.0, STEEL, CONCRETE)


def girder(shift=0.0, side=1.0):
    parts = [(300, 60, 130, CONCRETE), (10, 180, 10, STEEL), (120, 20, -90, STEEL)]
    return Section(tuple(Part(Rectangle(b, h, side * y + shift), law) for b, h, y, law in parts))


def planes(count=200):
    """Random planes, with curvatures of both signs from zero upward."""
    rng = np.random.default_rng(0)
    phi = rng.choice([-1, 1], count) * 10 ** rng.uniform(-12, -4, count)
    return rng.uniform(-0.003, 0.004, count), np.where(np.arange(count) < 10, 0.0, phi)


def scaled(section, eps0, phi, integrator=Piecewise()):  # noqa: B008
    """N, M and the three tangents for many planes, each scaled to order one."""
    k = jax.jit(jax.vmap(lambda e, p: section.resultants(e, p, integrator)))(eps0, phi)
    return np.array([k.N / 5e6, k.M / 5e8, k.EA / 3e9, k.ES / 3e11, k.EI / 3e13])


@pytest.mark.parametrize("section", [BOX, girder()])
def test_the_two_integrators_agree(section):
    exact, fibres = scaled(section, *planes()), scaled(section, *planes(), Fibres(20_000))
    np.testing.assert_allclose(exact[:2], fibres[:2], atol=1e-7)
    np.testing.assert_allclose(exact[2:], fibres[2:], atol=2e-4)


def test_fibres_converge_at_second_order():
    exact = scaled(girder(), *planes())[:2]
    coarse, fine = (
        abs(scaled(girder(), *planes(), Fibres(n))[:2] - exact).mean() for n in (50, 200)
    )
    assert 10 < coarse / fine < 26


@pytest.mark.parametrize("spread", [1e-9, 1e-3, 0.0137, 0.0139, 0.5])
def test_the_power_piece_is_exact_on_both_sides_of_its_series(spread):
    eps0, phi = CONCRETE.peak_strain / 2, CONCRETE.peak_strain * spread
    k = Section((Part(Rectangle(1.0, 1.0), CONCRETE),)).resultants(eps0, phi)
    a = float(CONCRETE.exponent)
    for value, order in ((k.N, 0), (k.M, 1)):
        expected = quad(lambda y, n=order: (1 - (0.5 - spread * y) ** a) * y**n, -0.5, 0.5)[0]
        assert value / 60 == pytest.approx(expected, abs=2e-12)


@pytest.mark.parametrize("integrator", [Piecewise(), Fibres(30)])
def test_tangents_are_the_derivatives(integrator):
    def forces(eps0, phi):
        k = girder().resultants(eps0, phi, integrator)
        return jnp.array([k.N / 3e9, k.M / 3e11])

    by_eps0, by_phi = jax.jit(jax.vmap(jax.jacrev(forces, (0, 1))))(*planes())
    tangents = scaled(girder(), *planes(), integrator)[2:]
    np.testing.assert_allclose(by_eps0.T, tangents[:2], atol=1e-7)
    np.testing.assert_allclose(by_phi.T / 100, tangents[1:], atol=1e-7)


def test_the_unloaded_section_is_uncracked_and_kinks_have_finite_derivatives():
    As, Ac = 250 * 200 - 226 * 176, 226 * 176
    assert BOX.resultants(0.0, 0.0).EA == pytest.approx(As * 205000 + Ac * CONCRETE.Ec)
    gradient = jax.jit(jax.grad(lambda s, e, p: s.resultants(e, p).N, (0, 1, 2)))
    assert gradient(BOX, 0.0, 0.0)[1] == pytest.approx(As * 205000 + Ac * CONCRETE.Ec)
    for strain in (0.0, STEEL.yield_strain, float(CONCRETE.peak_strain)):
        for phi in (0.0, 1e-300, -1e-25):
            assert np.isfinite(jax.tree.leaves(gradient(BOX, strain, phi))).all()


def test_closed_forms():
    tube = Hollow(Rectangle(200.0, 250.0), Rectangle(176.0, 226.0))
    elastic = Section((Part(tube, Elastic(2e5)),)).resultants(0.0, 1e-6)
    assert elastic.M == pytest.approx(0.2 * (200 * 250**3 - 176 * 226**3) / 12)
    plastic = Section((Part(tube, STEEL),)).resultants(0.0, 1.0)
    assert plastic.M == pytest.approx(325 * (200 * 250**2 - 176 * 226**2) / 4)


def test_translating_mirroring_and_reordering():
    eps0, phi = planes()
    N, M = scaled(girder(), eps0, phi)[:2]
    moved = scaled(girder(shift=100.0), eps0 - 100 * phi, phi)
    np.testing.assert_allclose(moved[:2], [N, M + N], atol=1e-11)
    np.testing.assert_allclose(scaled(girder(side=-1.0), eps0, -phi)[:2], [N, -M], atol=1e-11)
    np.testing.assert_allclose(
        scaled(Section(girder().parts[::-1]), eps0, phi)[:2], [N, M], atol=1e-11
    )


class StressOnly(Law):
    fc: float

    def stress(self, strain):
        x = jnp.maximum(strain, 0) / 0.002
        return self.fc * x * jnp.exp(1 - x)


class WithBreakpoints(StressOnly):
    def breakpoints(self):
        return (0.0,)


@pytest.mark.parametrize(
    ("law", "error"), [(StressOnly(30.0), 2e-3), (WithBreakpoints(30.0), 1e-6)]
)
def test_a_users_own_softening_law(law, error):
    section = filled_box(250.0, 200.0, 30.0, law, law)
    reference = scaled(section, *planes(), Fibres(20_000))
    np.testing.assert_allclose(scaled(section, *planes())[:2], reference[:2], atol=error)
