"""What a law states of itself, and what is assumed of one that states little or nothing."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from cftjax import materials, section_analysis, sweep
from cftjax.materials import ConcreteWithTension, Elastic, Law, ParabolaRectangle
from cftjax.materials.law import NEVER
from cftjax.sections import Part, Rectangle, Section

STRAINS = (0.0, 0.002, 0.005)
STRESSES = (0.0, 40.0, 4.0)


def softening_stress(strain):
    return jnp.interp(strain, jnp.array(STRAINS), jnp.array(STRESSES))


class NewConcrete(Law):
    """It states all that the built-in concretes do, except where it softens."""

    kind = "concrete"
    may_carry_tension = False
    is_regular_curve = True

    def stress(self, strain):
        return softening_stress(strain)

    def breakpoints(self):
        return STRAINS


def test_a_new_concrete_is_solved_as_softening():
    """Its strength is a peak well before the limit strain, where it would carry far less."""
    y = np.arange(-249.95, 250, 0.1)
    eccentricity = 60.0

    def forces(top_strain, phi):
        force = 300 * 0.1 * np.interp(top_strain + phi * (y - 250), STRAINS, STRESSES)
        return force.sum(), force @ y

    def load_at(top_strain):
        def residual(phi):
            N, M = forces(top_strain, phi)
            return M - N * eccentricity

        return forces(top_strain, brentq(residual, 0, top_strain / 100, xtol=1e-16))[0]

    peak = minimize_scalar(
        lambda strain: -load_at(strain), bounds=(0.001, 0.005), options={"xatol": 1e-8}
    )
    assert load_at(0.005) < 0.8 * -peak.fun

    block = Section((Part(Rectangle(300, 500), NewConcrete()),))
    capacity = section_analysis("capacity_ratio", block)
    table = sweep(capacity, N=1e6, M=1e6 * eccentricity, eps_cu=0.005)
    assert table.N_capacity[0] == pytest.approx(-peak.fun, rel=1e-6)

    # The default finds the softening, and never places its start too late.
    in_tension, in_compression = NewConcrete().softening_strains()
    assert in_tension == NEVER
    assert 0.001 < in_compression <= 0.002


def test_a_subclass_does_not_inherit_the_traits_of_a_curve_that_it_changes():
    class Softening(ParabolaRectangle):
        def stress(self, strain):
            return softening_stress(strain)

    assert ParabolaRectangle(40.0).softening_strains() is None
    law = Softening(40.0)
    assert (law.may_carry_tension, law.is_regular_curve) == (True, False)
    assert 0.001 < law.softening_strains()[1] <= 0.002


@pytest.mark.parametrize(
    "law",
    [
        materials.FafitisShah.from_strength(30.0),
        materials.JSCEConcrete(30.0),
        ParabolaRectangle(30.0),
        materials.StressBlock(30.0, 0.8, 0.003),
        materials.Popovics.mander(30.0, 2.0),
        materials.SakinoSun.square(300.0, 6.0, 40.0, 300.0),
        ConcreteWithTension(materials.Popovics(30.0, 0.002, 3e4), ft=3.0),
        Elastic(2e5),
        materials.ElasticPlastic(300.0, 2e5),
        materials.Bilinear(300.0, 2e5, 0.01),
        materials.Bilinear(300.0, 2e5, -0.01),
        materials.JSCESteel(235.0, 2e5, 0.706, 10.0, 40.0),
    ],
    ids=lambda law: type(law).__name__,
)
def test_the_built_in_laws_state_the_truth(law):
    sizes = np.geomspace(1e-6, 0.05, 4000)
    for sign, stated in zip((-1, 1), law.softening_strains() or (NEVER, NEVER), strict=True):
        stresses = sign * np.asarray(law.stress(sign * sizes))
        falls = np.flatnonzero(np.diff(stresses) < -1e-9)
        assert float(stated) == pytest.approx(sizes[falls[0]] if falls.size else NEVER, rel=0.01)
        if sign < 0:
            assert law.may_carry_tension == stresses.any()


def test_tension_is_counted_once_beside_a_law_whose_first_piece_has_no_end():
    pieces = ConcreteWithTension(NewConcrete(), ft=3.0).pieces()
    covering = [piece for piece in pieces if piece.lower < -1e-5 < piece.upper]
    assert [piece.slope for piece in covering] == pytest.approx([40 / 0.002])
