"""The strain state of a square CFT from an OpenSeesPy fibre section.

The tests and the benchmarks share it. It restates the paper's laws and uses no cftjax code.
"""

import ctypes
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np


def load_opensees() -> Any:
    """Import OpenSeesPy. Its Linux wheel carries a BLAS that its own LAPACK cannot find."""
    spec = importlib.util.find_spec("openseespylinux")
    if spec is not None and spec.origin is not None:
        blas = Path(spec.origin).parent / "lib" / "libblas.so.3"
        if blas.exists():
            ctypes.CDLL(str(blas))
    return importlib.import_module("openseespy.opensees")


def add_section_element(ops: Any) -> None:
    """A zero-length element of section 1, whose node 2 is free to shorten and to turn."""
    ops.node(1, 0.0, 0.0)
    ops.node(2, 0.0, 0.0)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 0, 1, 0)
    ops.element("zeroLengthSection", 1, 1, 2, 1)


class SquareCFTPeer:
    """A zero-length fibre section under N and M, rebuilt for each case.

    Both laws are elastic, as in the paper, so the answer does not depend on the load path and
    one load step is enough. Concrete is a polyline with ``segments`` pieces up to its peak.
    """

    def __init__(self, strips: int, segments: int, Es: float = 205000.0) -> None:
        self.ops = load_opensees()
        self.strips, self.flange_strips, self.Es = strips, max(2, strips // 10), Es
        self.x = np.linspace(0.0, 1.0, segments + 1)

    def strain_state(
        self, D: float, t: float, fc: float, fy: float, N: float, M: float
    ) -> tuple[float, float]:
        """(eps0, phi) with compression positive, or NaN if OpenSees does not converge."""
        ops, half, core = self.ops, D / 2, D / 2 - t
        peak = 0.93e-3 * fc**0.25
        exponent = (3320 * fc**0.5 + 6900) * peak / fc
        strain = (-peak * self.x[::-1]).tolist()
        stress = (fc * (self.x**exponent - 1)).tolist()
        # A sliver of tension puts the unloaded section on the stiff segment, not at a corner.
        strain[-1], stress[-1] = 1e-9 * peak, 1e-9 * fc * exponent
        ops.wipe()
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.uniaxialMaterial(
            "ElasticMultiLinear",
            1,
            "-strain",
            -1.0,
            *strain,
            1.0,
            "-stress",
            -fc,
            *stress,
            stress[-1],
        )
        ops.uniaxialMaterial("ElasticPP", 2, self.Es, fy / self.Es)
        ops.section("Fiber", 1)
        ops.patch("rect", 1, self.strips, 1, -core, -core, core, core)
        ops.patch("rect", 2, self.strips, 1, -core, -t, core, t)
        ops.patch("rect", 2, self.flange_strips, 1, core, -half, half, half)
        ops.patch("rect", 2, self.flange_strips, 1, -half, -half, -core, half)
        add_section_element(ops)
        ops.timeSeries("Linear", 1)
        ops.pattern("Plain", 1, 1)
        ops.load(2, -N, 0.0, M)
        ops.system("FullGeneral")
        ops.numberer("Plain")
        ops.constraints("Plain")
        ops.test("NormDispIncr", 1e-10, 50)
        ops.algorithm("Newton")
        ops.integrator("LoadControl", 1.0)
        ops.analysis("Static")
        if ops.analyze(1) != 0:
            return np.nan, np.nan
        return -ops.nodeDisp(2, 1), ops.nodeDisp(2, 3)
