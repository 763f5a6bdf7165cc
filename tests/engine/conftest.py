import ctypes.util
import shutil

import pytest

from tests.engine.stand_in import driver


@pytest.fixture(scope="session")
def stand_in_folder(tmp_path_factory):
    """Where the stand-in for NVIDIA's driver keeps what it compiles."""
    pytest.importorskip("cuda.bindings")
    if not shutil.which("cc"):
        pytest.skip("the stand-in for NVIDIA's driver needs a C compiler")
    if ctypes.util.find_library("cuda"):
        pytest.skip("a real driver cannot be stood in for; run python -m benchmarks.gpu")
    return tmp_path_factory.mktemp("stand_in")


@pytest.fixture
def machine_with(stand_in_folder, monkeypatch):
    """Installs a driver of this description. After the test, the machine has no card."""
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    yield lambda *cards, **about: driver.install(driver.Driver(stand_in_folder, [*cards], **about))
    driver.install(driver.Driver(stand_in_folder, cards=[]))


@pytest.fixture
def cards(machine_with):
    """The driver of a machine with two small cards."""
    return machine_with(driver.Card(), driver.Card())
