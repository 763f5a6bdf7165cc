import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cftjax
from benchmarks import opensees_frame as peer
from cftjax.frames.cruciform import Cruciform
from cftjax.frames.elements import Laws, Materials, Plates, Tubes


@pytest.fixture(scope="module")
def designs():
    return cftjax.sweep("frame_design", span=[6000, 12000], drift_limit=[0.005, 0.02], **peer.LAWS)


@pytest.fixture
def frame(designs):
    return peer.FramePeer(peer.storeys_of(designs.iloc[0], 6))


def test_a_design_just_meets_whichever_rule_governs(designs):
    assert designs.meets_rules.all()
    np.testing.assert_allclose(designs.design_drift[::2], 1 / 200)
    np.testing.assert_allclose(designs.stress_ratio[1::2], 1)
    np.testing.assert_allclose(designs.column_ratio, 1.5)
    # T = 0.72 s on soil 2, and 8 kN/m² on six floors of 18 m by 6 m.
    assert designs.Q_1[0] == pytest.approx(0.992 * 0.2 * 6 * 864e3)
    assert (designs.filter(regex=r"^D_\d").diff(axis=1).iloc[:, 1:] <= 1e-6).all(axis=None)


def test_the_roofs_one_column_outdoes_its_two_beams(designs):
    D, t, fy, fc = designs.D_6, designs.t_6, 325, 36
    # The largest moment of a filled tube under any axial force.
    most = fy * (D**3 - (D - 2 * t) ** 3) / 4 + fc * (D - 2 * t) ** 3 / 8
    assert (most >= 1.5 * 2 * designs.Mp_6).all()


def test_periods(designs, frame):
    np.testing.assert_allclose(designs[["T1", "T2"]].iloc[0], frame.periods, rtol=1e-3)


def test_the_pushover_curve(designs, frame):
    drifts, shears = frame.pushover(designs.filter(regex=r"^Q_").iloc[0].to_numpy()).T
    ours = cftjax.sweep("frame_pushover", roof_drift=np.minimum(drifts, 0.02), **peer.LAWS)
    np.testing.assert_allclose(ours.base_shear, shears, rtol=5e-3)
    # The sizing takes the joints as rigid, so this model drifts a little more at the design shears.
    assert 0.005 < np.interp(designs.Q_1[0], ours.base_shear, ours.drift_max) < 0.006


def test_peak_drifts_under_the_kobe_record_and_with_half_the_step(frame, public_data):
    kobe = cftjax.read_record(public_data("ground-motions/RSN1106_KOBE_KJM000.AT2"))
    ours = cftjax.sweep("frame_response", record=kobe, duration=14, dt=[0.01, 0.005], **peer.LAWS)
    drifts = ours.filter(regex=r"^drift_\d").to_numpy()
    assert drifts.max() > 0.02
    np.testing.assert_allclose(
        drifts[0], frame.peak_drifts(kobe.acceleration, kobe.dt, 0.01, 1400), rtol=0.01
    )
    np.testing.assert_allclose(drifts[1], drifts[0], rtol=0.02)
    assert (ours.energy_error < 1e-3).all()


def test_a_cruciform():
    sizes, m = (
        peer.Storey(200, 4.5, 200, 130, 6, 9, 35),
        Materials(325.0, 490.0, 325.0, 490.0, 36.0, 205e3, 0.01),
    )
    tube, beam = Tubes(200.0, 4.5), Plates(200.0, 130.0, 6.0, 9.0)

    @jax.jit
    def cycled():
        spring = m.local_joints(jnp.array(False), tube, beam, 9.0).spring(35.0, memory=False)
        specimen = Cruciform(tube, beam, spring, m, 3000.0, 1500.0, 0.3 * sizes.squash)
        return specimen.cycled(Laws(**peer.LAWS), 0.04, jnp.array(True))[1]

    ours = {name: np.asarray(x[1:]) for name, x in cycled().items()}
    theirs = peer.cruciform(sizes, 3000, 1500, 0.3, ours["rotation"]).T
    for name, values in zip(("P", "panel_strain", "joint_deformation"), theirs, strict=True):
        np.testing.assert_allclose(ours[name], values, atol=2e-3 * values.max())
    assert ours["joint_deformation"].max() > 0.01
