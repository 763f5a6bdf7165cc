"""The tree follows what the manual says of it."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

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
