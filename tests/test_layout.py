"""The tree follows what the manual says of it."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

from cftjax._built_in import MODULES

ROOT = Path(__file__).parent.parent
LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
OF_FILES_AND_PLOTS = {"matplotlib", "openpyxl", "pandas", "pathlib", "pint", "pyarrow", "pydantic"}


def imported_by(source):
    """The layers and the libraries, with lazy imports too."""
    for node in ast.walk(ast.parse(source)):
        names = (
            [x.name for x in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        )
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{name}" for name in names]
        yield from (re.match(r"(cftjax\.)?\w+", name)[0] for name in names)


def forbidden_in(layer):
    """Modules beside the layers, such as errors, are below them all."""
    above = LAYERS[: LAYERS.index(layer)] if layer in LAYERS else LAYERS
    libraries = OF_FILES_AND_PLOTS | {"cftjax"} if "engine" in above else set()
    return libraries | {f"cftjax.{name}" for name in above}


def test_imports_point_down_the_table_of_layers():
    package = ROOT / "cftjax"
    assert {*LAYERS} == {path.parent.name for path in package.glob("*/__init__.py")}
    files = set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}
    faults = {
        (file.name, name)
        for file in files
        for name in imported_by(file.read_text("utf-8"))
        if name in forbidden_in(file.relative_to(package).parts[0])
    }
    assert not faults


def modules_imported(source, modules):
    """Those among the package's own, with lazy imports and those for annotations too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names if x.name in modules)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{x.name}" for x in node.names)
            yield from {name if name in modules else node.module for name in inner} & {*modules}


def check_no_circle(sources):
    graph = {name: set(modules_imported(source, sources)) for name, source in sources.items()}
    graphlib.TopologicalSorter(graph).prepare()


def package_sources():
    files = set((ROOT / "cftjax").rglob("*.py")) - {ROOT / "cftjax/__init__.py"}
    names = {file: ".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files}
    return {name.removesuffix(".__init__"): x.read_text("utf-8") for x, name in names.items()}


def test_no_files_import_each_other_in_a_circle():
    check_no_circle(package_sources())
    with pytest.raises(graphlib.CycleError):
        check_no_circle({"p.a": "from p.b import f", "p.b": "def f(): from p import a"})


def test_no_two_classes_have_one_name():
    nodes = (node for source in package_sources().values() for node in ast.parse(source).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "line",
    ["def f(): from cftjax.studies.cases import Cases", "from cftjax import io", "import pandas"],
)
def test_an_import_that_points_up_would_be_noticed(line):
    assert set(imported_by(line)) & forbidden_in("sections")


GENERIC = ("cli", "reports", "studies", "engine", "io/config", "io/results", "solvers")
OF_SUBJECTS = ("frames", "members", "motions", "codes", "sections", "materials")


def texts_in(source):
    """The strings that the code uses, which its docstrings are not."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    constants = (node for node in nodes if isinstance(node, ast.Constant))
    return [x.value for x in constants if isinstance(x.value, str) and id(x) not in docstrings]


def subjects_named(source):
    """The built-in analyses, the columns of biaxial sections, and the packages of mechanics."""
    texts = texts_in(source)
    analyses = {name for name in MODULES for text in texts if name in text}
    columns = {"Mx", "My", "angle"} & {*texts}
    return analyses | columns | {f"cftjax.{x}" for x in OF_SUBJECTS} & {*imported_by(source)}


def test_the_generic_code_knows_no_subject_by_name():
    package = ROOT / "cftjax"
    files = [file for folder in GENERIC for file in (package / folder).rglob("*.py")]
    files += [x for x in package.glob("plotting/*.py") if not x.name.startswith(("biax", "sect"))]
    files.remove(package / "cli/doctor.py")  # whose self-check solves a section
    named = {file.name: subjects_named(file.read_text("utf-8")) for file in files}
    assert {name: subjects for name, subjects in named.items() if subjects} == {}
    assert subjects_named("slow = {'cft_column'}") == {"cft_column"}
    assert subjects_named("from cftjax.members import pier") == {"cftjax.members"}


@pytest.mark.parametrize(
    ("call", "only_place"),
    [
        (r"\bSignature\(", "cftjax.studies.model"),
        (r"kernel\.fill\(", "cftjax.studies.model"),
        (r"(?<!def )read_config\(", "cftjax.studies.configs"),
        (r"Reader\.open\(", "cftjax.studies.open_table"),
        (r"lstrip\(\" \+-\.\"\)", "cftjax.io.formulas"),
    ],
)
def test_each_step_of_the_pipeline_has_one_place(call, only_place):
    places = {name for name, source in package_sources().items() if re.search(call, source)}
    below = ("cftjax.engine", "cftjax.io.tables")
    assert {name for name in places if not name.startswith(below)} == {only_place}
