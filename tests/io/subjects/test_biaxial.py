"""Bending about both axes, and a section's elastic properties."""

import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.studies import random_members
from cftjax import InputError, InputWarning, section_analysis, sweep
from cftjax.materials import (
    Bilinear,
    ConcreteWithTension,
    Elastic,
    ElasticPlastic,
    Popovics,
    StressBlock,
)
from cftjax.sections import (
    Hollow,
    Part,
    Placed,
    Polygon,
    Rectangle,
    Section,
    Shape,
    bar,
    bar_ring,
    bars,
)

BASES = ["strain", "plastic"]


def corner_column(turn, leg=500.0):
    outline = Polygon(
        [(-150, -150), (leg - 150, -150), (leg - 150, 100), (100, 100), (100, 350), (-150, 350)]
    )
    steel = bar_ring(5, 20, 90, x=-25, y=-20)
    concrete = Part(Placed(Hollow(outline, steel), angle=turn), Popovics.mander(30.0, 0.5))
    return Section(
        (
            concrete,
            Part(Placed(steel, angle=turn), Bilinear(450.0, 2e5, 0.01), initial_strain=-5e-4),
        )
    )


def swept_with_slopes(kind, names, **given):
    """The table at a leg of 500, whose slopes by the leg agree with finite differences."""
    cases = pd.DataFrame(given.pop("cases"))
    table = sweep(
        section_analysis(kind, corner_column),
        leg=[499.99, 500, 500.01],
        cases=cases,
        wrt="leg",
        **given,
    )
    assert set(table.status) == {"ok"}
    down, middle, up = (table[table.leg == x].reset_index() for x in (499.99, 500, 500.01))
    for name in names:
        slope = middle[f"d{name}_dleg"]
        np.testing.assert_allclose(
            slope, (up[name] - down[name]) / 0.02, atol=1e-4 * slope.abs().max()
        )
    return middle


def turned_loads(N, M):
    """A moment that points 70 degrees from Mx, and turns anticlockwise with the section."""
    turn = np.array([0, 37, 90, 200])
    angle = np.radians(70 - turn)
    return {"turn": turn, "N": N, "Mx": M * np.cos(angle), "My": M * np.sin(angle)}


def test_turning_a_section_with_its_load_changes_nothing():
    table = swept_with_slopes(
        "biaxial_capacity",
        ["ratio", "neutral_axis_angle"],
        cases=turned_loads(1e6, 2e8),
        basis=BASES,
    )
    for _, own in table.groupby("basis"):
        np.testing.assert_allclose(own.ratio, own.ratio.iloc[0], rtol=1e-7)
        axis = (own.neutral_axis_angle + own.turn) % 360
        np.testing.assert_allclose(axis, axis.iloc[0], atol=1e-3)
        assert abs(axis.iloc[0] - 70) > 1

    reached = table[["turn", "basis"]].assign(N=table.N_capacity, angle=70 - table.turn)
    contour = swept_with_slopes("biaxial_contour", ["M"], cases=reached)
    np.testing.assert_allclose(
        contour[["Mx", "My"]], table[["Mx_capacity", "My_capacity"]], rtol=1e-6
    )


def test_a_plane_carries_its_load_and_the_parts_share_it():
    table = swept_with_slopes(
        "biaxial_state", ["phi_x", "phi_y", "N_part2"], cases=turned_loads(1e6, 1e8)
    )
    for force in ("N", "Mx", "My"):
        np.testing.assert_allclose(
            table[f"{force}_part1"] + table[f"{force}_part2"], table[force], atol=0.1
        )
    np.testing.assert_allclose(table.limit_ratio, table.limit_ratio[0], rtol=1e-7)


def test_a_tube_gives_its_uniaxial_results_about_either_axis():
    tubes = random_members(60)[["shape", "D", "t", "fc", "fy", "N"]]
    tubes["B"] = tubes.D * np.where(tubes["shape"] == "circular", 1, 0.7)
    M, turned = tubes.D**2 * tubes.t * tubes.fy / 3, tubes.assign(D=tubes.B, B=tubes.D)
    flat = sweep("cft_capacity_ratio", cases=tubes.assign(M=M), basis=BASES)
    for cases in tubes.assign(Mx=-M), turned.assign(My=M):
        both = sweep("cft_biaxial_capacity", cases=cases, basis=BASES)
        np.testing.assert_allclose(both.ratio, flat.ratio, rtol=1e-4)

    half = tubes.assign(N=tubes.N / 2)
    flat, both = (
        sweep("cft_strain_state", cases=half.assign(M=M)),
        sweep("cft_biaxial_state", cases=half.assign(Mx=M)),
    )
    assert set(flat.status) == {"ok"}
    names = {"phi": "phi_x", "N_steel": "N_steel", "M_concrete": "Mx_concrete"}
    np.testing.assert_allclose(both[[*names.values()]], flat[[*names]], rtol=1e-3)


def test_the_properties_of_tubes():
    box = {"shape": "rectangular", "D": 400, "B": 200, "t": 10, "fc": 30, "fy": 325}
    row = sweep("cft_properties", **box).iloc[0]
    assert (row.steel_area, row.concrete_area, row.M_crack) == pytest.approx((11600, 68400, 0))
    assert row.mass == pytest.approx(11600 * 7850e-6 + 68400 * 2400e-6)
    core = 380 * 180**3 / 12
    assert row.EIy == pytest.approx(205e3 * (400 * 200**3 / 12 - core) + row.E_transformed * core)
    for name, more in ("cft_column", {}), ("cft_code_strength", {"code": "ec4"}):
        member = sweep(name, **box, **more, L=3000).iloc[0]
        assert (member.steel_area, member.mass) == pytest.approx((row.steel_area, row.mass))


def test_the_cracked_properties_of_a_prestressed_rectangle():
    def beam(prestrain, ft):
        concrete = Part(Rectangle(300, 500), ConcreteWithTension(Elastic(25e3), ft))
        return Section(
            (
                concrete,
                Part(bar(40, 0, -200), Elastic(2e5), kind="steel", initial_strain=-prestrain),
            )
        )

    table = sweep(
        section_analysis("properties", beam),
        prestrain=0.002,
        ft=3,
        N=[0, 5e5],
        sense=["positive", "negative"],
        wrt="prestrain",
    )
    steel, own = 8 * 400 * np.pi, 8 * np.pi * 40**4 / 64
    area = 150000 + steel
    centroid = -200 * steel / area
    second = 300 * 500**3 / 12 + steel * 200**2 + own - area * centroid**2
    pull = 2e5 * 0.002 * 400 * np.pi
    for row in table.itertuples():
        lever = centroid + (250 if row.sense == "positive" else -250)
        about_centroid = (3 + (row.N + pull) / area) * second / lever + pull * (200 + centroid)
        assert row.M_crack == pytest.approx(about_centroid + row.N * centroid)
        assert row.dM_crack_dprestrain == pytest.approx(
            pull / 0.002 * (second / area / lever + 200 + centroid)
        )
        reach = 450 if row.sense == "positive" else 50
        depth = max(np.roots([150, steel, -steel * reach]))
        assert row.I_cracked == pytest.approx(100 * depth**3 + steel * (reach - depth) ** 2 + own)
        assert (row.y_centroid, row.Ix_transformed) == pytest.approx((centroid, second))


def test_what_is_not_known_across_the_width_is_not_made_up():
    steel = ElasticPlastic(400.0, 2e5)
    layered = Section(
        (Part(Rectangle(300, 500), StressBlock(30.0, 0.8, 0.0035)), Part(bars(3, 20, -200), steel))
    )
    state = section_analysis("biaxial_capacity", layered)
    assert sweep(state, Mx=[1e8, -1e6]).message.tolist() == ["", ""]
    with pytest.warns(InputWarning, match="part 2 has a layer of bars with no places"):
        sweep(state, Mx=[1e8, -1e6], My=1e7)
    with pytest.warns(InputWarning, match="no initial modulus"):
        assert sweep(section_analysis("properties", layered)).EIx.isna().all()

    angle = Polygon([(0, 0), (100, 0), (100, 10), (10, 10), (10, 100), (0, 100)])
    with pytest.warns(InputWarning, match="not symmetric about a vertical axis"):
        sweep(section_analysis("strain_state", Section((Part(angle, steel),))), M=1e5)

    class Strip(Shape):
        pass

    with pytest.raises(InputError, match="Strip has heights and widths only"):
        Strip().boundary()


CONFIG = """
analysis = "biaxial_state"
[inputs]
h = 400
duct = [0, 140]
Mx = "50 kN·m"
[[parts]]
name = "top bars"
shape = { kind = "bar_row", count = 3, diameter = 16, start = [-100, "h/3"], end = [100, "h/3"] }
law = { kind = "elastic_plastic", fy = 400, Es = 200000 }
[[parts]]
name = "joist"
shape = { kind = "i_shape", d = 150, b = 100, tw = 6, tf = 9, radius = 8, axis = "weak", y = -100 }
law = { kind = "elastic", E = 200000 }
kind = "steel"
initial_strain = 1e-4
points = { tip = ["7.5 cm", -150] }
[[parts]]
shape = { kind = "polygon", points = [[-150, "-h/2"], [150, "-h/2"], [150, "h/2"], [-150, "h/2"]] }
without = ["top bars", "joist", { kind = "circle", diameter = 40, x = "duct", y = 50 }]
[parts.law]
kind = "concrete_with_tension"
compression = { kind = "parabola_rectangle", strength = 30 }
ft = 2
"""


def test_a_config_places_shapes_and_names_points(tmp_path):
    (tmp_path / "a.toml").write_text(CONFIG, "utf-8")
    sound, spoilt = cftjax.run(tmp_path / "a.toml").table.itertuples()
    assert sound.strain_tip == pytest.approx(sound.eps0 - 150 * sound.phi_x + 1e-4)
    assert sound.stress_tip == pytest.approx(2e5 * sound.strain_tip)
    assert sound.Mx_top_bars + sound.Mx_joist + sound.Mx_part3 == pytest.approx(5e7)
    assert (sound.overlap, sound.message) == (0, "")
    assert spoilt.message.startswith("parts[3] has a hole that sticks out")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("count = 3", 'count = "n"', "count: .* fixed whole number from 2"),
        ('start = [-100, "h/3"]', "start = 3", r"start: expected a point as \[x, y\]"),
        ('"weak"', '"week"', "axis: unknown axis 'week'"),
        ('kind = "steel"', 'kind = "wood"', "kind: unknown kind 'wood'"),
        ('[150, "h/2"], [-150, "h/2"]', "", "points: expected a list of 3 to 100"),
        ('"7.5 cm"', '"7 kN"', "points: tip: '7 kN' cannot"),
        ("tip =", '"a b" =', "'a b' must be one word"),
        ("strength = 30", "fc = 30", "law: compression: unknown key 'fc'"),
    ],
)
def test_bad_places(tmp_path, old, new, words):
    (tmp_path / "a.toml").write_text(CONFIG.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"a.toml: .*{words}"):
        cftjax.run(tmp_path / "a.toml")
