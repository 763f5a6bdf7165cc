"""The manual is whole and up to date. test_examples.py runs its examples."""

import pkgutil
import re

import nbformat
import pytest

import cftjax
from cftjax.analyses.catalogue import built_in_analyses
from manual import drawings, examples, figures, reference
from manual.examples import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def test_the_reference_is_up_to_date():
    stored = {
        file.relative_to(reference.FOLDER).as_posix(): text
        for file in reference.FOLDER.rglob("*.md")
        if (text := file.read_text("utf-8")).startswith(reference.NOTICE)
    }
    assert stored == reference.pages(), "run make reference"


def documented_on(page):
    """The full names, such as cftjax.sweep, whose docstrings Sphinx puts on this page."""
    return re.findall(r"^\.\. auto\w+:: ([\w.]+)", page.read_text("utf-8"), re.M)


def anchors_of(page):
    """The anchors of the headings, and those that docs/conf.py gives to the documented names."""
    names = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    for path in documented_on(page):
        name = path.rpartition(".")[2]
        names += [name, *(f"{name}.{member}" for member in dir(pkgutil.resolve_name(path)))]
    return {re.sub(r"[^\w -]", "", name).lower().replace(" ", "-") for name in names}


def test_every_public_name_is_on_one_page_of_the_reference():
    packages = cftjax, cftjax.materials, cftjax.sections, cftjax.solvers
    public = [f"{package.__name__}.{name}" for package in packages for name in package.__all__]
    documented = [name for page in examples.pages() for name in documented_on(page)]
    assert sorted(documented) == sorted(public)
    assert [name for name in public if not pkgutil.resolve_name(name).__doc__] == []


def test_every_description_stands_alone():
    leaning = re.compile(r"$|(of|at|in|its?|their|those|that|between|from|since) |\w+ ?/ ?\w{1,2}$")
    items = (x for analysis in built_in_analyses() for x in (*analysis.inputs, *analysis.outputs))
    assert {x.meaning for x in items if leaning.match(x.meaning)} == set()


def test_links_lead_somewhere():
    for page in (*examples.pages(), *NOTEBOOKS):
        for path, anchor in re.findall(
            r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                assert anchor in anchors_of(target), (page.name, path)


def test_every_figure_is_shown_and_the_drawings_can_be_made(tmp_path):
    shown = {name for page in examples.pages() for name in examples.figures_of(page)}
    assert {file.name for file in figures.FOLDER.iterdir()} == shown
    drawings.draw_all(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {x for x in shown if "drawing" in x}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_shows_its_figures_when_opened(path):
    cells = nbformat.read(path, as_version=4).cells
    assert any("image/png" in x.get("data", {}) for cell in cells for x in cell.get("outputs", []))
