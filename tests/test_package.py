"""The product from outside: fresh processes and the wheel."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import cftjax

ROOT = Path(__file__).parent.parent


def python(*arguments, cwd=None, **variables):
    env = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"} | variables
    env = {k: str(v) for k, v in env.items() if v is not None}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=env,
        capture_output=True,
        text=True,
        errors="replace",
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
        "CFTJAX_CACHE": None,
        "XLA_FLAGS": None,
    }
    assert str(tmp_path) in python("-c", "import cftjax; print(cftjax.__file__)", **place).stdout
    assert "Iura" in python("-m", "cftjax", "specimens", "piers", **place).stdout
    starter = python("-m", "cftjax", "init", "cft_superposed_strain", **place).stdout
    logs = []
    for config in (starter, starter.replace("D = 250", "D = [200, 250]")):
        (tmp_path / "a.toml").write_text(config, encoding="utf-8")
        command = "-X", "importtime", "-m", "cftjax", "run", "a.toml", "--strict"
        logs.append(python(*command, **place).stderr)
    assert [bool(re.search(r"\| +jax$", log, re.M)) for log in logs] == [True, False]
    assert list((tmp_path / "cache" / "cftjax" / "kernels").glob("*.kernel"))


def test_a_console_that_cannot_print_a_unit():
    described = python("-m", "cftjax", "describe", "girder_strength", PYTHONIOENCODING="cp932")
    assert "N?mm" in described.stdout
