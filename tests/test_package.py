"""The product from outside: fresh processes, the wheel, the configs, the script and the manual."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax.cli import app

ROOT = Path(__file__).parent.parent


def python(*arguments, cwd=None, **variables):
    env = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"} | variables
    env = {k: str(v) for k, v in env.items() if v is not None}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_import_and_help_load_nothing_heavy():
    imported = python("-X", "importtime", "-m", "cftjax", "--help").stderr
    assert not re.findall(r"\| +(jax|numpy|pandas|matplotlib|pydantic|pint)$", imported, re.M)
    assert all(getattr(cftjax, name) for name in dir(cftjax))


@pytest.mark.parametrize("imports", ["cftjax, jax", "jax, cftjax"])
def test_float64_is_the_default(imports):
    assert python("-c", f"import {imports}; print(jax.numpy.ones(1).dtype)").stdout == "float64\n"


def test_the_users_own_precision_is_respected():
    code = (
        "import cftjax\n"
        "t = cftjax.sweep('cft_superposed_strain', D=250, t=12, fc=36, fy=235, n=0.3)\n"
        "print(t.phi.dtype, t.phi[0])"
    )
    dtype, phi = python("-c", code, JAX_ENABLE_X64="0").stdout.split()
    assert (dtype, float(phi)) == ("float32", pytest.approx(8.0557e-6, rel=1e-3))


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is moved by XDG_CACHE_HOME")
def test_the_wheel_runs_outside_the_checkout_and_reuses_its_compilation(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    place = {
        "cwd": tmp_path,
        "PYTHONPATH": tmp_path / "site",
        "XDG_CACHE_HOME": tmp_path / "cache",
        "JAX_COMPILATION_CACHE_DIR": None,
        "JAX_LOG_COMPILES": "1",
    }
    assert str(tmp_path) in python("-c", "import cftjax; print(cftjax.__file__)", **place).stdout
    starter = python("-m", "cftjax", "init", "cft_superposed_strain", **place).stdout
    logs = []
    for config in (starter, starter.replace("D = 250", "D = [200, 250]")):
        (tmp_path / "a.toml").write_text(config, encoding="utf-8")
        logs.append(python("-m", "cftjax", "run", "a.toml", "--strict", **place).stderr)
    assert ["compilation cache hit" in log for log in logs] == [False, True]
    assert any((tmp_path / "cache" / "cftjax").rglob("*-cache"))


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_shipped_configs(config, tmp_path):
    named = re.match(r"# cftjax (\w+):", config.read_text("utf-8"))
    command, suffix = (named[1], "json") if named else ("run", "parquet")
    arguments = [command, str(config), "--strict", "-o", str(tmp_path / f"result.{suffix}")]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    assert min(file.stat().st_size for file in tmp_path.iterdir()) > 500


def test_the_square_cft_script(tmp_path):
    printed = python(ROOT / "sweeps" / "liu_square_cft.py", tmp_path).stdout
    assert re.search(r"steel_c_ratio, 90/235 +1\.83 +1\.838", printed)
    assert sorted(path.stem[-1] for path in tmp_path.glob("*_fig?.png")) == list("2356")


def test_the_girder_script(tmp_path):
    printed = python(ROOT / "sweeps" / "egashira_girder.py", tmp_path).stdout
    assert re.search(r"published +0\.1500 -0\.2000 .* 4\.08", printed)
    assert "top flange no wider: -2.8 % to +2.3 %" in printed
    assert sorted(path.stem[-1] for path in tmp_path.glob("*_fig?.png")) == list("345")


def test_the_girder_and_its_steel_against_experiments(public_data, tmp_path):
    files = map(public_data, ["girder-tests/literature_tests.csv", "steel-coupons/example_3.csv"])
    printed = python(ROOT / "sweeps" / "girder_experiments.py", *files, tmp_path).stdout
    assert len(re.findall(r"^(CB|AN)-", printed, re.M)) == 12
    assert "test/Mu: mean 1.181, CoV 0.084" in printed
    # The coupon's plateau is at about 317 MPa, and ends near 1.7 % strain.
    fy, Es, est_ey = (
        float(re.search(rf"^{k} +(\S+)", printed, re.M)[1]) for k in ("fy", "Es", "est_ey")
    )
    assert (fy, Es, est_ey * fy / Es) == pytest.approx((317, 203000, 0.017), rel=0.02)
    assert "problem" not in printed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_manuals_examples_run(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    assert python("-W", "error::UserWarning", "-c", "\n".join(blocks), cwd=tmp_path).stdout


def test_a_console_that_cannot_print_a_unit():
    described = python("-m", "cftjax", "describe", "girder_strength", PYTHONIOENCODING="cp932")
    assert "N?mm" in described.stdout
