"""The same awkward tables and formulas give the same reading in every kind of study."""

import jax.numpy as jnp
import numpy as np
import pytest

import cftjax
from cftjax import Input, LogNormal, Normal, Output


@pytest.fixture(scope="module")
def beam():
    @cftjax.declare(
        inputs=[
            Input("width", "mm", above=0),
            Input("depth", "mm", above=0),
            Input("fy", "MPa", above=0),
            Input("braced", choices=("no", "yes")),
        ],
        outputs=[Output("M", "N·mm")],
    )
    def plastic_beam(width, depth, fy, braced):
        return {"M": jnp.where(braced == "yes", 1, 0.5) * fy * width * depth**2 / 4}

    return plastic_beam


TABLES = {
    "clean": "name,width,fy,braced,aspect\nA,25,235,yes,2.5\nB,42.5,355,no,4\n",
    "decimal commas": "name;width;fy;braced;aspect\nA;25;235;yes;2,5\nB;42,5;355;no;4\n",
    "units": "name,width [cm],fy (N/mm²),braced,aspect (-)\nA,2.5,235,yes,2.5\nB,4.25,355,no,4\n",
    "letter case": "name,WIDTH,Fy,Braced,Aspect\nA,25,235,Yes,2.5\nB,42.5,355,NO,4\n",
    "spaces": "name , width , fy,braced ,aspect\n A , 25 ,235, true ,2.5\nB ,42.5, 355 ,false, 4\n",
    "title": "Beams\n\nname\twidth\tfy\tbraced\taspect\n\tm\tGPa\t\t\n"
    "A\t0.025\t0.235\tyes\t2.5\nB\t0.0425\t0.355\tno\t4\n",
}
DEPTHS = {
    "quantity": {"depth": "aspect × width + 5 cm"},
    "chained": {"depth": "half = aspect * width / 2; 2 * half + extra", "extra": "0.05 m"},
}
MOMENTS = [235 * 25 * 112.5**2 / 4, 0.5 * 355 * 42.5 * 220**2 / 4]


def by_sweep(beam, file, inputs):
    return cftjax.sweep(beam, cases=file, **inputs).M


def by_fit(beam, file, inputs):
    # A fit has no further names, but parameters.
    fixed = {"extra": 50} if "extra" in inputs else None
    given = {"depth": inputs["depth"]}
    found = cftjax.fit(
        beam, file, "20 kN·m + 0 * fy * width^3", output="M", inputs=given, fixed=fixed
    )
    return found.table.predicted


def by_sensitivity(beam, file, inputs):
    rows = ({"rows": {"name": name}} for name in "AB")
    studies = (cftjax.sensitivity(beam, cases=file, options=x, **inputs) for x in rows)
    return np.multiply([study["derivative"]["fy"] for study in studies], [235, 355])


def by_optimum(beam, file, inputs):
    request = {"maximize": "load", "vary": {"load": (1, 1000)}, "subject_to": "load * 1 kN·m <= M"}
    return 1e6 * cftjax.optimize(beam, cases=file, **request, **inputs).load


def by_catalogue(beam, file, inputs):
    ends = ({"minimize": "M"}, {"maximize": "M"})
    return [cftjax.optimize(beam, catalogue=file, **end, **inputs).M[0] for end in ends]


def by_reliability(beam, file, inputs):
    load = Normal("10 kN·m", "20 kN·m")
    risk = cftjax.reliability(beam, cases=file, limit="M - S - 5 kN·m", S=load, **inputs)
    return 15e6 + 20e6 * risk.beta


def by_resistance_factor(beam, file, inputs):
    request = {"nominal": "M", "phi": 0.9, "model": LogNormal(1.1, cov=0.1), "load_ratio": 1}
    return cftjax.resistance_factor(beam, cases=file, **request, **inputs).nominal


@pytest.fixture(params=TABLES)
def file(request, tmp_path):
    path = tmp_path / "beams.csv"
    path.write_text(TABLES[request.param], "utf-8")
    return path


STUDIES = [by_sweep, by_fit, by_sensitivity, by_optimum, by_catalogue, by_reliability]
STUDIES += [by_resistance_factor]


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_reads_the_same_beams(beam, file, study):
    for inputs in DEPTHS.values():
        np.testing.assert_allclose(study(beam, file, inputs), MOMENTS, rtol=1e-6)


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_doubts_the_same_bare_number(beam, tmp_path, study):
    (tmp_path / "a.csv").write_text(TABLES["units"], "utf-8")
    with pytest.warns(
        cftjax.InputWarning, match="50 has no unit, so it is read in mm, and not in cm"
    ):
        found = study(beam, tmp_path / "a.csv", {"depth": "aspect * width + 50"})
    np.testing.assert_allclose(found, MOMENTS, rtol=1e-6)


def test_a_fragility_study_reads_them_too(file):
    """Each beam is a level of two records. The limit lies a third of the way between them."""
    text = file.read_text("utf-8")
    first, second = text.splitlines(keepends=True)[-2:]
    file.write_text(text + first.replace("A", "B") + second.replace("B", "A"), "utf-8")
    study = cftjax.fragility(file, "fy >= 0.275 GPa", intensity="aspect", record="name")
    np.testing.assert_allclose(study.capacity, [3, 3])
