"""The built-in shapes and laws, against closed forms, OpenSees and experiments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cftjax
from benchmarks.opensees_peer import load_opensees
from cftjax import materials as m
from cftjax import sections as s

SHAPES = {
    "circle": (s.Circle(200.0, 30.0), np.pi * 100**2, np.pi * 100**4 / 4),
    "tube": (s.circular_tube(200.0, 4.0, 30.0), np.pi * 784, np.pi * (100**4 - 96**4) / 4),
    "square corners": (s.RoundedRectangle(80.0, 200.0, 0.0, 30.0), 16000, 80 * 200**3 / 12),
    "all corner": (s.RoundedRectangle(200.0, 200.0, 150.0, 30.0), np.pi * 1e4, np.pi * 1e8 / 4),
    "I": (s.i_shape(200.0, 100.0, 6.0, 10.0, 30.0), 3080, (100 * 200**3 - 94 * 180**3) / 12),
    "bars": (s.bars(3, 20.0, 30.0), 300 * np.pi, 3 * np.pi * 10**4 / 4),
}
LAWS = {
    "bilinear": m.Bilinear(325.0, 2e5, 0.02),
    "parabola": m.ParabolaRectangle(30.0),
    "mander": m.Popovics.mander(30.0, 2.0),
    "circular core": m.SakinoSun.circular(200.0, 4.0, 40.0, 325.0),
    "brittle core": m.SakinoSun.square(200.0, 2.0, 120.0, 325.0),
    "buckling": m.sakino_square_steel(200.0, 3.0, 325.0, 2e5),
}


@pytest.mark.parametrize("name", SHAPES)
def test_areas_and_moments(name):
    shape, area, inertia = SHAPES[name]
    exact = area, 30 * area, inertia + 900 * area
    np.testing.assert_allclose(shape.band(*shape.extent()), exact, rtol=1e-12)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    y, areas = shape.quadrature(*shape.extent(), (nodes + 1) / 2, weights / 2)
    np.testing.assert_allclose([(areas * y**k).sum() for k in range(3)], exact, rtol=1e-10)


def test_a_rolled_tube_against_the_steel_manual():
    """HSS10×6×3/8, whose corners have a radius of twice the wall: As, Ix and Iy in inches."""
    strong, weak = (s.rectangular_tube(*x, 0.349, 0.698) for x in ((10, 6), (6, 10)))
    (area, _, Ix), Iy = strong.band(-5, 5), weak.band(-3, 3)[2]
    np.testing.assert_allclose([area, Ix, Iy], [10.4, 137, 61.8], rtol=4e-3)


@pytest.mark.parametrize("law", LAWS)
def test_any_law_on_a_round_shape_agrees_with_fibres(law):
    planes = jnp.array([[0.001, 1e-5], [-0.002, -8e-5], [0.004, 2e-4], [0.003, 0.0]])
    section = s.Section((s.Part(s.circular_tube(200.0, 40.0), LAWS[law]),))

    @jax.jit
    @jax.vmap
    def both(plane):
        results = (section.resultants(*plane, x) for x in (s.Piecewise(), s.Fibres(20_000)))
        return jnp.array([[x.N, x.M / 100] for x in results])

    ours, fibres = np.swapaxes(both(planes), 0, 1)
    np.testing.assert_allclose(ours, fibres, atol=2e-4 * np.abs(fibres).max())


def test_part_of_a_rounded_rectangle_against_its_width():
    shape, y = s.RoundedRectangle(120.0, 180.0, 30.0), np.linspace(-80, 70, 150_001)
    width = 60 + 2 * np.sqrt(900 - np.maximum(abs(y) - 60, 0) ** 2)
    exact = [np.trapezoid(width * y**k, y) for k in range(3)]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    at, areas = shape.quadrature(-80.0, 70.0, (nodes + 1) / 2, weights / 2)
    for found in (shape.band(-80.0, 70.0), [(areas * at**k).sum() for k in range(3)]):
        np.testing.assert_allclose(found, exact, rtol=1e-8)


def test_derivatives_at_the_rim_at_zero_curvature_and_with_a_sharp_hole():
    def force(x):
        D, t, radius, eps0, phi = x
        box = s.Part(s.rectangular_tube(D, D, t, radius), m.Elastic(2e4))
        core = s.Part(s.Circle(D - 2 * t), m.Popovics.mander(30.0, t / 4))
        forces = s.Section((box, core)).resultants(eps0, phi)
        return forces.N + forces.M / 100

    both, scale = jax.jit(jax.value_and_grad(force)), np.array([200, 5, 12, 1e-3, 1e-5])
    for x in np.array([[200, 5, 12, 1e-3, 3e-5], [200, 5, 3, 1e-3, 0], [200, 5, 12, 1e-3, -1e-6]]):
        difference = [(both(x + h)[0] - both(x - h)[0]) / 2e-6 for h in np.diag(scale * 1e-6)]
        np.testing.assert_allclose(both(x)[1] * scale, difference, rtol=1e-5, atol=1)


def test_popovics_and_bilinear_against_opensees():
    ops, mander = load_opensees(), LAWS["mander"]
    ops.wipe()
    given = -float(mander.strength), -float(mander.peak_strain), -1.0, float(mander.Ec)
    ops.uniaxialMaterial("Concrete04", 1, *given)
    ops.uniaxialMaterial("Steel01", 2, 325.0, 2e5, 0.02)
    for tag, law in ((1, mander), (2, LAWS["bilinear"])):
        ops.testUniaxialMaterial(tag)
        strains = np.linspace(1e-4, 0.03, 40)
        theirs = [(ops.setStrain(-x), -ops.getStress())[1] for x in strains.tolist()]
        np.testing.assert_allclose(law.stress(strains), theirs, rtol=1e-9)
    assert m.Popovics.mander(30.0, 0.0).strength == pytest.approx(30)
    # At low pressure, it has nearly the gain of 4.1 to 7 times the pressure that tests show.
    assert 4.1 < (m.Popovics.mander(30.0, 3.0).strength - 30) / 3 < 7


def test_impossible_laws_give_no_number():
    assert np.isnan(m.Popovics(100.0, 0.002, 40000.0).stress(0.001))
    backward = s.Part(s.Circle(10.0), m.Tabulated((0.0, 0.002, 0.001), (0.0, 30.0, 20.0)))
    assert np.isnan(s.Section((backward,)).resultants(0.01, 0.0).N)


@pytest.mark.parametrize(
    ("r", "peak", "strain"), [(1, 1 / 0.826, 6.359), (1.8, 1, 1), (3, 0.7358, 0.7358)]
)
def test_the_three_kinds_of_local_buckling(r, peak, strain):
    law, ey = m.sakino_square_steel(r * 25.0, 1.0, 320.0, 2e5), 0.0016
    stress = law.stress(jnp.array([-5, 0.3, strain, 50]) * ey) / 320
    np.testing.assert_allclose(stress, [-1, 0.3, peak, 1.19 - 0.207 * r], rtol=1e-4)


def test_every_core_reaches_its_strength_and_never_pulls():
    for core in (m.SakinoSun.circular, m.SakinoSun.square):
        for fc in (20.0, 80.0, 200.0):
            law = core(400.0, 2.0, fc, 235.0)
            stress = law.stress(law.peak_strain * np.arange(-100, 3000) / 100)
            assert (stress.min(), stress.argmax()) == (0, 200)
            np.testing.assert_allclose([stress.max(), law.tangent(0.0)], [law.strength, law.Ec])


@pytest.mark.parametrize(("shape", "size", "count"), [("CCFT", "D", 36), ("RCFT", "H", 48)])
def test_sakinos_stub_columns(public_data, shape, size, count):
    columns = {"D": size, "t": "t", "fc": "fc", "fy": "Fy", "P": "Pexp"}
    path = public_data(f"cft-tests/{shape}_C+PBC.csv")
    authors = cftjax.read_table(path).Author
    rows = {"Author": authors[authors.str.startswith("Sakino")].unique().tolist(), "Year": 2004}
    tests = cftjax.read_table(path, columns, {"rows": rows})

    def peak_load(D, t, fc, fy):
        if shape == "CCFT":
            laws = m.sakino_circular_steel(fy, 205e3), m.SakinoSun.circular(D, t, fc, fy)
        else:
            laws = m.sakino_square_steel(D, t, fy, 205e3), m.SakinoSun.square(D, t, fc, fy)
        tube = s.circular_tube(D, t) if shape == "CCFT" else s.rectangular_tube(D, D, t)
        section = s.filled(tube, *laws)
        return jax.vmap(lambda x: section.resultants(x, 0.0).N)(jnp.geomspace(1e-3, 0.1, 600)).max()

    ratio = tests.P / jax.jit(jax.vmap(peak_load))(*tests[["D", "t", "fc", "fy"]].to_numpy().T)
    assert (len(ratio), ratio.mean()) == (count, pytest.approx(1, abs=0.03))


def test_a_drawing_shows_each_parts_stress_and_the_forces():
    section = s.filled(s.circular_tube(200.0, 5.0), m.ElasticPlastic(300.0, 2e5), LAWS["parabola"])
    figure = cftjax.plot_section(section, eps0=0.003)
    assert [line.get_xdata()[0] for line in figure.axes[2].lines[:2]] == pytest.approx([300, 30])
    assert f"N = {np.pi * (975 * 300 + 95**2 * 30) / 1e3:,.1f} kN" in figure.get_suptitle()
