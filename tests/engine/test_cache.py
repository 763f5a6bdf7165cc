"""The cache of kernels: it saves the work, is never stale, and can do no harm."""

import contextvars
import dataclasses
import enum
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cftjax
from cftjax import Input, InputWarning, Output, sweep
from cftjax.analyses.catalogue import built_in_analyses
from cftjax.codes import aij_allowable
from cftjax.engine import cache, storing
from cftjax.engine.fingerprints import fingerprint_of
from cftjax.engine.llvm import machine
from cftjax.engine.llvm.program import VectorBuilder
from cftjax.engine.signature import AnalysisCase
from cftjax.engine.xla import XlaBuilder
from cftjax.members import girder

ROOT = Path(__file__).parents[2]
SECTION = {"D": 250, "t": 12, "fc": 36, "fy": 235, "n": 0.3}
both_back_ends = pytest.mark.parametrize("backend", ["llvm", "xla"])
FACTOR = 2.0


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CFTJAX_CACHE", str(tmp_path / "kernels"))
    monkeypatch.setattr(storing, "_loaded", type(storing._loaded)())
    return tmp_path / "kernels"


@pytest.fixture
def work(monkeypatch):
    """Lists each tracing and each compilation."""
    done = []

    def noting(trace):
        def noted(builder, edition):
            source = trace(builder, edition)
            done.append("trace")
            return source._replace(compile=lambda: done.append("compile") or source.compile())

        return noted

    for builder in (VectorBuilder, XlaBuilder):
        monkeypatch.setattr(builder, "source", noting(builder.source))
    return done


def restart():
    """As if in a new process, but for the imports."""
    storing._loaded.clear()


def analysis_of(function):
    return cftjax.Analysis("mine", lambda x: {"y": function(x)}, (Input("x"),), (Output("y"),))


def column(backend="auto"):
    return sweep("jacketed_column", cases=cftjax.specimens("jacketed_columns"), backend=backend)


def python(code, cwd=None):
    done = subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@both_back_ends
def test_own_code_is_not_traced_again_and_a_users_is_not_compiled_again(work, backend):
    mine, first = analysis_of(jnp.sin), column(backend)
    for _ in range(2):
        sweep(mine, x=1, backend=backend)
    assert work == ["trace", "compile"] * 2
    restart()
    assert column(backend).equals(first)
    assert sweep(mine, x=1, backend=backend).y[0] == pytest.approx(np.sin(1))
    assert work[4:] == ["trace"]


@pytest.mark.slow
def test_a_frame_is_neither_traced_nor_compiled_again_and_still_warns(work):
    time = np.arange(2500) * 0.01
    drifting = cftjax.Record(100 * np.sin(2 * np.pi * time / 22) + 50 * np.sin(9 * time), 0.01)
    tables = []
    for _ in range(2):
        with pytest.warns(InputWarning, match="depends on the baseline"):
            tables.append(
                sweep("frame_response", storeys=1, bays=1, record=drifting, pgv=100, duration=0.1)
            )
        restart()
    assert work == ["trace", "compile"]
    assert tables[0].equals(tables[1])
    assert tables[0].status.tolist() == ["ok"]


def test_all_that_is_made_of_own_code_and_data_is_known_without_tracing():
    def part(width):
        shape = {"kind": "rectangle", "width": width, "height": "2 * h"}
        law = {"kind": "elastic_plastic", "fy": 300, "Es": 2e5}
        return cftjax.section_analysis("interaction", [{"shape": shape, "law": law}])

    def shaken(peak, **frame):
        return cftjax.frame_analysis("frame_response", frame, cftjax.Record([0, peak, 0], 0.01))

    made = [part(10), part(11), shaken(1), shaken(2), shaken(1, span=["2 * a", 7000])]
    made += [cftjax.cyclic_analysis("sakino", [0.001, last]) for last in (0.002, 0.003)]
    found = [fingerprint_of(AnalysisCase(x)) for x in (*built_in_analyses(), *made)]
    assert all(fingerprint and fingerprint.is_own for fingerprint in found)
    assert len(set(found)) == len(found)
    assert fingerprint_of(AnalysisCase(part(10))) in found


class Settings:
    factor = 2.0


@dataclasses.dataclass(slots=True)
class Slotted:
    factor: float


@jax.jit
def jitted(x):
    return FACTOR * x


def step(x, _):
    return FACTOR * x, None


class Grade(enum.Enum):
    MILD = 1

    def factor(self):
        return FACTOR


class Graded(type):
    factor = 2.0


class Steel(metaclass=Graded):
    pass


def ways_to_change(tmp_path, patch):
    """Functions that double, each with what makes it treble."""
    table, array, slotted, plain = {"factor": 2.0}, np.array([2.0]), Slotted(2.0), Settings()
    module, file, held = types.ModuleType("helpers"), tmp_path / "factor.txt", 2.0
    module.scaled = lambda x: 2 * x
    file.write_text("2")
    patch.setenv("FACTOR", "2")

    variable, read = contextvars.ContextVar("factor", default=2.0), np.loadtxt
    patch.setattr("cftjax.analyses.catalogue._users", {"inner": analysis_of(lambda x: FACTOR * x)})
    (csv := tmp_path / "factor.csv").write_text("k\n2\n")

    def hold():
        nonlocal held
        held = 3.0

    def set_global():
        patch.setitem(globals(), "FACTOR", 3.0)

    return {
        "global": (lambda x: FACTOR * x, set_global),
        "global of a jitted function": (jitted, set_global),
        "global of a loop's body": (lambda x: jax.lax.scan(step, x, length=1)[0], set_global),
        "enumeration": (lambda x: Grade.MILD.factor() * x, set_global),
        "another analysis": (lambda x: cftjax.get_analysis("inner").function(x)["y"], set_global),
        "metaclass": (lambda x: Steel.factor * x, lambda: patch.setattr(Graded, "factor", 3.0)),
        "context": (lambda x: variable.get() * x, lambda: variable.set(3.0)),
        "file by an alias": (
            lambda x, name=str(file): read(name) * x,
            lambda: file.write_text("3"),
        ),
        "table": (
            lambda x, name=str(csv): cftjax.read_table(name, "k").k[0] * x,
            lambda: csv.write_text("k\n3\n"),
        ),
        "closure": (lambda x: held * x, hold),
        "mapping": (lambda x: table["factor"] * x, lambda: table.update(factor=3.0)),
        "array": (lambda x: array[0] * x, lambda: array.fill(3)),
        "class": (lambda x: plain.factor * x, lambda: patch.setattr(Settings, "factor", 3.0)),
        "instance": (lambda x: plain.factor * x, lambda: setattr(plain, "factor", 3.0)),
        "slot": (lambda x: slotted.factor * x, lambda: setattr(slotted, "factor", 3.0)),
        "module": (lambda x: module.scaled(x), lambda: setattr(module, "scaled", lambda x: 3 * x)),
        "file": (lambda x: float(file.read_text()) * x, lambda: file.write_text("3")),
        "file by NumPy": (
            lambda x, name=str(file): np.loadtxt(name) * x,
            lambda: file.write_text("3"),
        ),
        "environment": (
            lambda x: float(os.environ["FACTOR"]) * x,
            lambda: patch.setenv("FACTOR", "3"),
        ),
    }


@both_back_ends
def test_no_edit_of_a_users_gets_a_stale_kernel(tmp_path, backend):
    with pytest.MonkeyPatch.context() as patch:
        names = list(ways_to_change(tmp_path, patch))
    for name in names:
        with pytest.MonkeyPatch.context() as patch:
            function, change = ways_to_change(tmp_path, patch)[name]
            mine = analysis_of(function)
            before = sweep(mine, x=1, backend=backend).y[0]
            change()
            assert (before, sweep(mine, x=1, backend=backend).y[0]) == (2, 3), name


def test_a_new_message_or_callback_is_not_stale_either():
    for message in ("too long", "too short"):
        check = [cftjax.Check(False, message)]
        mine = cftjax.Analysis(
            "mine", lambda x, c=check: ({"y": x}, c), (Input("x"),), (Output("y"),)
        )
        assert sweep(mine, x=1).message[0] == message
    for function in (np.sin, np.cos):
        mine = analysis_of(
            lambda x, f=function: jax.pure_callback(f, x, x, vmap_method="expand_dims")
        )
        assert sweep(mine, x=1).y[0] == pytest.approx(function(1))


def test_a_patch_of_own_code_is_seen_and_does_not_outlast_itself():
    cases = {"slab_b": 3000, "slab_t": 200, "d": 900, "tw": 16, "tf": 28, "b_top": 300}
    cases |= {"b_bot": 300, "fc": 30, "fy": 235, "YR": 0.7, "est_ey": 10}

    def both():
        restart()
        beam = sweep("girder_strength", **cases).iloc[0]
        return beam.Mu, sweep("cft_superposed_strain", **SECTION).D_t_limit[0]

    usual = both()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(girder, "CRUSHING_STRAIN", 0.003)
        patch.setattr(aij_allowable, "width_thickness_limit", lambda fy, Es: 0 * fy + 7)
        patched = both()
    assert (patched[0] != usual[0], patched[1], both()) == (True, 7, usual)


def test_a_remembered_fingerprint_sees_every_kind_of_change(monkeypatch):
    held = {"array": np.ones(3), "list": [1.0], "set": {1}}
    law = cftjax.materials.ElasticPlastic(fy=held, Es=2e5)
    case = AnalysisCase(cftjax.get_analysis("girder_strength"))
    root = types.MethodType(cftjax.materials.ElasticPlastic.stress, (case, law))
    function = case.analysis.function
    changes = [
        lambda: held["array"].fill(2.0),
        lambda: held["list"].append(1.0),
        lambda: held["set"].add(2),
        lambda: held.update(renamed=held.pop("set")),
        lambda: object.__setattr__(law, "Es", 1.0),
        lambda: monkeypatch.setattr(girder, "CRUSHING_STRAIN", 0.003),
        lambda: monkeypatch.setattr(type(law), "added", 1, raising=False),
        lambda: monkeypatch.setattr(function, "__defaults__", (1,)),
        lambda: monkeypatch.setattr(function, "__code__", function.__code__.replace(co_names=())),
    ]
    found = [fingerprint_of(root)]
    for change in changes:
        assert fingerprint_of(root) is found[-1]
        change()
        found.append(fingerprint_of(root))
    assert len({each.digest for each in found}) == len(changes) + 1


def test_another_processor_gets_its_own_code(work, monkeypatch):
    column()
    restart()
    fewer = machine.host()._replace(name="generic", features="")
    monkeypatch.setattr(machine, "host", lambda: fewer)
    column()
    assert work == ["trace", "compile"] * 2


def test_a_new_process_needs_no_jax_until_the_source_changes(tmp_path):
    shutil.copytree(ROOT / "cftjax", tmp_path / "cftjax")
    code = (
        f"import sys, cftjax; table = cftjax.sweep('cft_superposed_strain', **{SECTION})\n"
        "print(round(table.D_t_limit[0]), 'jax' in sys.modules)"
    )
    assert [python(code, tmp_path) for _ in range(2)] == [["71", "True"], ["71", "False"]]
    rules = tmp_path / "cftjax" / "codes" / "aij_allowable.py"
    rules.write_text(rules.read_text("utf-8").replace("1.5 * 1.6", "1.6"), "utf-8")
    assert python(code, tmp_path) == ["47", "True"]


@both_back_ends
def test_a_damaged_file_is_made_anew(work, folder, backend):
    first = column(backend)
    (file,) = folder.iterdir()
    whole = file.read_bytes()
    flipped = whole[:-500] + bytes([whole[-500] ^ 1]) + whole[-499:]
    for content in (b"", whole[: len(whole) // 2], flipped):
        file.write_bytes(content)
        restart()
        assert column(backend).equals(first)
    assert work.count("compile") == 4


def test_a_file_under_another_name_is_not_served(folder):
    cache.save("a" * 64, "one kernel")
    (file,) = folder.iterdir()
    shutil.copy(file, str(file).replace("a" * 64, "b" * 64))
    assert (cache.load("a" * 64), cache.load("b" * 64)) == ("one kernel", None)


@pytest.mark.parametrize("setting", ["off", "a file", "a file/kernels", "/proc/cftjax"])
def test_a_cache_that_is_off_or_cannot_be_written(setting, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a file").write_text("mine")
    monkeypatch.setenv("CFTJAX_CACHE", setting)
    assert (column().status == "ok").all()
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("a file", "mine")]
    assert capsys.readouterr().err == ""


def test_the_files_used_longest_ago_go_first_and_a_users_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.save(key, bytes(1000))
        os.utime(folder / f"cftjax-{key}.kernel", (age, age))
    (folder / "notes.kernel").write_bytes(bytes(9000))
    cache.load("a")
    cache.save("d", bytes(1000))
    assert [key for key in "abcd" if cache.load(key)] == ["a", "c", "d"]
    assert (folder / "notes.kernel").exists()


def test_several_processes_share_the_folder(folder):
    code = (
        "from cftjax.engine import cache\n"
        "cache.MOST_BYTES = 300_000\n"
        "for turn in range(300):\n"
        "    key = str(turn % 5)\n"
        "    cache.save(key, key * 100_000)\n"
        "    assert cache.load(key) in (None, key * 100_000)"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert 0 < sum(size for _, size in cache.contents()) <= 300_000
