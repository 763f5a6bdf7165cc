import jax
import numpy as np
import pytest

from cftjax._numerics.xla import computed_once, positive_log
from cftjax.materials import ElasticPlastic, FafitisShah, JSCEConcrete, JSCESteel
from cftjax.sections import Fibres, Piecewise, Rectangle
from cftjax.sections.integration import by_antiderivatives

JSCE = [JSCEConcrete(30.0), JSCESteel(235.0, 2e5, 0.706, 2.0, 40.0)]


@pytest.mark.parametrize("fc", [18.0, 36.0, 150.0])
def test_fafitis_shah_against_the_papers_equations(fc):
    law = FafitisShah.from_strength(fc)
    peak, Ec = 0.93 * fc**0.25 * 1e-3, (3.32 * fc**0.5 + 6.9) * 1e3
    a = Ec * peak / fc
    strain = np.linspace(-1, 2, 61) * peak
    expected = fc * (1 - (1 - np.clip(strain / peak, 0, 1)) ** a)
    np.testing.assert_allclose(law.stress(strain), expected, atol=1e-12)
    assert law.tangent(0.0) == pytest.approx(Ec)
    assert law.strain_at(2 * fc / 3) == pytest.approx(peak * (1 - 3 ** (-1 / a)))


@pytest.mark.parametrize(
    "law", [FafitisShah.from_strength(60.0), ElasticPlastic(235.0, 2e5), *JSCE]
)
def test_tangents_and_finite_derivatives_at_the_kinks(law):
    strain = np.random.default_rng(0).uniform(-0.004, 0.004, 50)
    difference = (law.stress(strain + 1e-9) - law.stress(strain - 1e-9)) / 2e-9
    np.testing.assert_allclose(law.tangent(strain), difference, rtol=1e-6, atol=1e-3)
    for kink in law.breakpoints():
        gradient = jax.grad(lambda law, e: law.stress(e), (0, 1))(law, kink)
        assert np.isfinite(jax.tree.leaves(gradient)).all()


def test_the_fast_logarithm_and_the_fusion_hint_change_no_value():
    rng = np.random.default_rng(0)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 10_000), rng.uniform(0.5, 2, 10_000), [1.0]])
    np.testing.assert_allclose(jax.jit(positive_log)(x), np.log(x), rtol=1e-15)
    assert np.isnan(jax.jit(positive_log)(np.array([np.nan, np.inf]))).all()
    np.testing.assert_array_equal(jax.jit(computed_once)(x), x)


@pytest.mark.parametrize(("E_Est", "YR"), [(20, 0.545), (40, 0.706), (100, 0.857)])
def test_jsce_steel_against_equation_5(E_Est, YR):
    """With ξ = 0.06, these moduli give the three yield ratios that the paper prints."""
    ratio = np.array([0.5, 1, 5, 10, 11, 40, 1000])
    hardening = (1 - np.exp(-0.06 * np.maximum(ratio - 10, 0))) / 0.06 / E_Est
    law = JSCESteel(235.0, 2e5, YR, 10.0, E_Est)
    for sign in (1, -1):
        stress = law.stress(sign * ratio * 235 / 2e5)
        np.testing.assert_allclose(stress, sign * 235 * (np.minimum(ratio, 1) + hardening), 1e-3)


@pytest.mark.parametrize("law", JSCE)
@pytest.mark.parametrize(("eps0", "phi"), [(-0.004, 9e-5), (0.002, -2e-4), (0.001, 1e-6)])
def test_three_integrators_agree(law, eps0, phi):
    given = Rectangle(16.0, 300.0, 40.0), law, eps0, phi
    exact = jax.tree.leaves(by_antiderivatives(law, [190.0, -110.0], [16.0], eps0, phi))
    np.testing.assert_allclose(jax.tree.leaves(Piecewise()(*given)), exact, rtol=1e-8)
    np.testing.assert_allclose(jax.tree.leaves(Fibres(20000)(*given))[:2], exact[:2], rtol=1e-5)


@pytest.mark.parametrize("law", [FafitisShah.from_strength(36.0), ElasticPlastic(235.0, 2e5)])
@pytest.mark.parametrize("strain", [-0.004, -0.0005, 0.0005, 0.004])
def test_integrals_against_the_trapezoidal_rule(law, strain):
    path = np.linspace(0, strain, 20001)
    stress = np.asarray(law.stress(path))
    summed = np.trapezoid([stress, stress * path], path)
    np.testing.assert_allclose(law.integrals(strain), summed, rtol=1e-6)
