"""Cracking, prestress, stress blocks, guessed kinds and overlaps, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import cftjax
from cftjax import InputWarning, section_analysis, sweep
from cftjax.materials import (
    ConcreteWithTension,
    Elastic,
    ElasticPlastic,
    Law,
    ParabolaRectangle,
    StressBlock,
    Tabulated,
)
from cftjax.sections import (
    Circle,
    Compound,
    Hollow,
    Part,
    Rectangle,
    Section,
    bar_row,
    bars,
    filled_box,
    i_shape,
)

LAYER = 300 * np.pi  # three bars of 20 mm


def cracking_beam(count=3.0, eps_tu=1e-4):
    concrete = ConcreteWithTension(ParabolaRectangle(45.0), ft=2.7, eps_tu=eps_tu)
    steel = Compound((bars(count, 20, 200), bars(count, 20, -200)))
    return Section((Part(Rectangle(300, 500), concrete), Part(steel, ElasticPlastic(500.0, 2e5))))


def forces_of_the_beam(eps0, phi):
    y, heights = np.arange(-249.975, 250, 0.05), np.array([-200.0, 200.0])
    strain = eps0 + phi * y
    pull = np.interp(strain, (-1e-4, -6e-5, 0), (0, -2.7, 0))
    concrete = 15 * np.where(strain < 0, pull, 45 * (1 - (1 - np.minimum(strain / 0.002, 1)) ** 2))
    steel = LAYER * np.clip(2e5 * (eps0 + phi * heights), -500, 500)
    return concrete.sum() + steel.sum(), concrete @ y + steel @ heights


def test_a_curve_goes_on_past_cracking_and_keeps_its_uncracked_start():
    curve, forces = section_analysis("moment_curvature", cracking_beam), [-4.5e5, -2e5, -1.3e5, 0.0]
    for row in sweep(curve, N=forces, drop=[0.8, 0.0]).itertuples():
        phi = brentq(lambda k, N=row.N: forces_of_the_beam(0.0035 - 250 * k, k)[0] - N, 1e-5, 4e-4)
        assert row.ultimate_by == "concrete"
        assert row.M_peak == pytest.approx(forces_of_the_beam(0.0035 - 250 * phi, phi)[1], rel=0.01)

    stiffness = 45e3 * 300 * 500**3 / 12 + 2e5 * 2 * LAYER * 200**2
    early = sweep(curve, N=-3e5, phi=3e-8)
    assert early.M[0] == pytest.approx(stiffness * 3e-8, rel=1e-3)

    light = sweep(curve, count=0.3, drop=[0.8, 0.0])
    assert light.M_peak[0] < 0.1 * 2 * LAYER * 500 * 300 < 2.7 * 300 * 500**2 / 6 < light.M_peak[1]
    # These bars cannot take N over from the concrete, so cracking is the end.
    assert sweep(curve, count=0.3, N=-2e5).status[0] == "ok"


def test_a_tie_is_as_strong_as_its_bars_or_its_concrete():
    ratio = section_analysis("capacity_ratio", cracking_beam)
    table = sweep(ratio, count=[3, 0.3], N=-3e5, M=0, wrt="count")
    uncracked = 2.7 * 150000 + 0.2 * LAYER * 2e5 * 6e-5
    np.testing.assert_allclose(table.N_capacity, [-2 * LAYER * 500, -uncracked], rtol=1e-6)
    np.testing.assert_allclose(table.dN_capacity_dcount, [-1e5 * np.pi, -2400 * np.pi], rtol=1e-5)


class Block(Law):
    """A user's stress block, which really jumps."""

    kind = "concrete"

    def stress(self, strain):
        return 34.0 * (strain > 0.00069)

    def breakpoints(self):
        return (0.00069,)


@pytest.mark.parametrize("block", [StressBlock(34.0, 0.77, 0.003), Block()], ids=["ours", "a jump"])
def test_a_stress_block_with_a_prestressed_strand_that_takes_no_compression(block):
    def beam(prestrain):
        law = Tabulated((-1770 / 195e3, 0.0), (-1770.0, 0.0))
        strand = Part(Rectangle(100, 10, -275), law, initial_strain=-prestrain)
        return Section((Part(Rectangle(350, 750), block), strand))

    ratio = section_analysis("capacity_ratio", beam)
    limit = {"eps_cu": 0.003} if isinstance(block, Block) else {}
    for row in sweep(ratio, prestrain=[0, 0.006], **limit, M=1e8).itertuples():

        def pull(depth, prestrain=row.prestrain):
            return 1000 * min(1770, 195e3 * (prestrain + 0.003 * (650 - depth) / depth))

        depth = brentq(lambda c: 34 * 350 * 0.77 * c - pull(c), 10, 640)
        assert row.M_capacity == pytest.approx(pull(depth) * (650 - 0.385 * depth), rel=3e-4)
        assert (row.part2_assumed_kind, row.overlap) == ("steel", pytest.approx(1000))


def test_a_tube_that_was_stressed_before_it_was_filled():
    def column(preload):
        shifted = (-(325 + preload) / 205e3, (325 - preload) / 205e3)
        return filled_box(
            400, 400, 10, Tabulated(shifted, (-325.0, 325.0)), ParabolaRectangle(40.0)
        )

    table = sweep(section_analysis("capacity_ratio", column), preload=[0, 2, 100], M=1e8)
    np.testing.assert_allclose(table.M_capacity, [861.4e6, 861.4e6, 860.1e6], rtol=1e-4)


def test_a_plate_that_snaps_at_its_limit():
    def beam(after):
        plate = Tabulated((-0.00801, -0.008, 0.008), (-after, -1320.0, 1320.0))
        return Section(
            (
                Part(Rectangle(300, 500), ParabolaRectangle(30.0)),
                Part(bars(3, 16, -200), ElasticPlastic(500.0, 2e5)),
                Part(Rectangle(200, 1.2, -250.6), plate, limit_strain=0.008),
            )
        )

    table = sweep(section_analysis("moment_curvature", beam), after=[1320, 0], drop=[0.8, 0])
    np.testing.assert_allclose(table.M_ultimate, 270.4e6, rtol=2e-4)


def test_an_unshored_girder_keeps_the_stress_that_its_steel_had():
    steel, modulus, dead = i_shape(600, 200, 11, 17), 2e5, 1.5e8
    second = (200 * 600**3 - 189 * 566**3) / 12
    girder = Section(
        (
            Part(
                steel,
                Elastic(modulus),
                kind="steel",
                initial_phi_x=dead / (modulus * second),
                name="beam",
                points={"soffit": (0, -300)},
            ),
            Part(
                Rectangle(1500, 120, 360),
                Elastic(25e3),
                kind="concrete",
                name="slab",
                points={"top": (0, 420)},
            ),
        )
    )
    before, after = sweep(
        section_analysis("strain_state", girder), M=[dead, dead + 2e8]
    ).itertuples()
    assert (before.phi, before.stress_top) == pytest.approx((0, 0), abs=1e-9)
    assert (before.M_beam, before.stress_soffit) == pytest.approx((dead, -dead * 300 / second))
    area, slab = 6800 + 11 * 566, 1500 * 120 / 8
    axis = slab * 360 / (area + slab)
    composite = second + area * axis**2 + slab * (120**2 / 12 + (360 - axis) ** 2)
    assert after.stress_soffit - before.stress_soffit == pytest.approx(
        -2e8 * (300 + axis) / composite
    )
    assert after.N_slab == pytest.approx(2e8 * slab * (360 - axis) / composite)
    assert (after.N_beam, after.M_beam + after.M_slab) == pytest.approx((-after.N_slab, dead + 2e8))


@pytest.mark.parametrize(("kind", "moment"), [("capacity_ratio", "M"), ("biaxial_capacity", "Mx")])
def test_concrete_crushes_where_there_is_concrete(kind, moment):
    def partly_encased(depth):
        steel, flange = i_shape(300, 300, 11, 19), (depth - 262) / 2 + 1e-9
        flanges = (Rectangle(300, flange, side * (depth + 262) / 4) for side in (-1, 1))
        concrete = Hollow(Rectangle(300, depth), Compound((Rectangle(11, 262), *flanges)))
        return Section(
            (Part(concrete, ParabolaRectangle(30.0)), Part(steel, ElasticPlastic(960.0, 2e5)))
        )

    table = sweep(section_analysis(kind, partly_encased), depth=[300, 262], **{moment: 1e8})
    assert table.ratio[0] == pytest.approx(table.ratio[1], rel=1e-7)


def linear_beam(kind):
    steel = Compound((bars(3, 24, 246), bars(3, 24, -246)))
    concrete = Part(Rectangle(350, 600), Elastic(35e3), kind=kind)
    return section_analysis(
        "capacity_ratio", Section((concrete, Part(steel, ElasticPlastic(500.0, 2e5))))
    )


def test_linear_concrete_is_not_taken_for_steel_in_silence():
    stated, silent = linear_beam("concrete"), linear_beam(None)
    right = 35e3 * 0.0035 * 350 * 600**2 / 6 + 432 * np.pi * 500 * 492
    assert sweep(stated, M=1e8).M_capacity[0] == pytest.approx(right)
    assert "no peak stress" in sweep(stated, M=1e8, basis="plastic").message[0]

    with pytest.warns(
        InputWarning, match="in 1 case, part 1 was taken for steel, though it is as soft"
    ):
        table = sweep(silent, M=1e8)
    assert (table.status[0], table.part1_assumed_kind[0], table.inside[0]) == ("ok", "steel", True)
    for given in ({"eps_cu": 0.0035}, {"cases": pd.DataFrame({"eps_cu": [0.003]})}):
        table = sweep(silent, M=1e8, **given)
        assert table.status[0] == "invalid_input"
        assert table.message[0].startswith("eps_cu was given, but applies to no part: part 1 was")


def test_a_limit_that_no_part_takes_is_pointed_out():
    plate = Section((Part(Rectangle(10, 20), ElasticPlastic(300.0, 2e5)),))
    with pytest.warns(InputWarning, match="eps_cu was given, but applies to no part"):
        assert (
            sweep(section_analysis("strain_state", plate), M=1e5, eps_cu=0.0035).status[0] == "ok"
        )


def test_overlaps_are_measured_and_those_that_matter_are_pointed_out():
    def section(x, plate, web):
        steel, core = ElasticPlastic(300.0, 2e5), ParabolaRectangle(30.0)
        return Section(
            (
                Part(Rectangle(200, 200), core),
                Part(Circle(100, x=x), core),
                Part(bar_row(2, 10, (-80, 80), (80, 80)), steel),
                Part(Rectangle(200, 10, plate), steel),
                Part(Rectangle(10, 100, web), steel),
            )
        )

    cases = pd.DataFrame(
        {
            "x": [150, 100, 150, 150],
            "plate": [-105, -105, -95, -105],
            "web": [-160, -160, -160, -150],
        }
    )
    with pytest.warns(InputWarning, match="counted twice") as warned:
        table = sweep(section_analysis("properties", section), cases=cases)
    assert (len(warned), set(table.status)) == (3, {"ok"})
    np.testing.assert_allclose(
        table.overlap - 50 * np.pi, [0, 1250 * np.pi, 2000, 100], rtol=0.03, atol=1e-6
    )
    assert [text.split(",")[0] for text in table.message] == [
        "",
        "some concrete",
        "the steel overlaps the concrete",
        "some steel",
    ]
    with pytest.raises(cftjax.InputError, match="unknown kind 'stele'; did you mean 'steel'"):
        Part(Rectangle(1, 1), Elastic(1.0), kind="stele")


class Snapping(Law):
    kind = "steel"

    snap: float

    def stress(self, strain):
        return (strain > -self.snap) * ElasticPlastic(500.0, 2e5).stress(strain)

    def breakpoints(self):
        return -self.snap, -0.0025, 0.0025


def test_a_curve_ends_before_its_bars_snap():
    def beam(snap):
        steel = Part(bars(4, 20, -250), Snapping(snap))
        return Section((Part(Rectangle(300, 600), ParabolaRectangle(30.0)), steel))

    curve = section_analysis("moment_curvature", beam)
    table = sweep(curve, N=[0, 1e5], snap=[0.0099, 0.01, 0.0101], wrt="snap")
    np.testing.assert_allclose(table.M_ultimate, table.M_peak, rtol=1e-3)
    edge = table.eps0 - table.phi * (250 + 5 * 3**0.5)
    np.testing.assert_allclose(edge, -table.snap, rtol=5e-4)
    slopes = (table.phi[2::3].to_numpy() - table.phi[::3]) / 2e-4
    np.testing.assert_allclose(table.dphi_dsnap[1::3], slopes, rtol=0.02)


def test_plain_concrete():
    def block(ft):
        return Section(
            (Part(Rectangle(300, 600), ConcreteWithTension(ParabolaRectangle(30.0), ft)),)
        )

    loop = sweep(section_analysis("interaction", block), ft=3, along=[0.25, 0.4, 0.5], wrt="ft")
    assert (loop.N[2], loop.dN_dft[2]) == pytest.approx((-3 * 180000, -180000), rel=1e-3)
    assert -loop.N[1] / 180000 + loop.M[1] / 1.8e7 == pytest.approx(3, rel=0.01)
    assert (loop.M[0], loop.dM_dft[0]) == pytest.approx((3 * 1.8e7, 1.8e7), rel=0.02)
    assert sweep(section_analysis("moment_curvature", block), ft=0).status[0] == "no_solution"
