"""Sections by plain NumPy fibres and SciPy's bracketing, sharing no code with cftjax."""

import numpy as np
from scipy.optimize import brentq


class FibreStub:
    def __init__(self, D, t, fc, fy, Es=205000.0, strips=2000):
        self.D, self.d, self.fc, self.fy, self.Es = D, D - 2 * t, fc, fy, Es
        self.peak = 0.93e-3 * fc**0.25
        self.a = (3.32 * fc**0.5 + 6.9) * 1e3 * self.peak / fc
        self.allowable = self.peak * (1 - 3 ** (-1 / self.a))
        middles = (np.arange(strips) + 0.5) / strips
        self.core_y = self.d * (middles - 0.5)
        flange_y = self.d / 2 + t * (np.arange(200) + 0.5) / 200
        self.steel_y = np.concatenate([self.core_y, flange_y, -flange_y])
        self.steel_area = np.repeat([2 * t * self.d / strips, D * t / 200], [strips, 400])

    def forces(self, eps0, phi):
        x = np.clip((eps0 + phi * self.core_y) / self.peak, 0, 1)
        core = self.fc * (1 - (1 - x) ** self.a) * self.d**2 / len(x)
        steel = np.clip(self.Es * (eps0 + phi * self.steel_y), -self.fy, self.fy) * self.steel_area
        return core.sum() + steel.sum(), core @ self.core_y + steel @ self.steel_y

    def centre_strain(self, N, phi):
        return brentq(lambda eps0: self.forces(eps0, phi)[0] - N, -0.1, 0.1, xtol=1e-15)

    def strain_state(self, N, M):
        def excess(phi):
            return self.forces(self.centre_strain(N, phi), phi)[1] - M

        phi = brentq(excess, -1e-4 / self.D, 0.05 / self.D, xtol=1e-17)
        return self.centre_strain(N, phi), phi

    def yield_moment(self, N):
        def excess(phi):
            eps0 = self.centre_strain(N, phi)
            steel = (abs(eps0) + phi * self.D / 2) * self.Es / self.fy
            return max(steel, (eps0 + phi * self.d / 2) / self.allowable) - 1

        if excess(0.0) >= 0:
            return 0.0
        phi = brentq(excess, 0, 0.05 / self.D, xtol=1e-17)
        return self.forces(self.centre_strain(N, phi), phi)[1]


class FibreGirder:
    """The procedure of Egashira, Nakamura and Takahashi, with depths from the slab's top."""

    def __init__(self, case, strips=4000):
        self.case = c = case
        middles, top = (np.arange(strips) + 0.5) / strips, c.slab_t + c.haunch
        self.slab_z, self.slab_area = c.slab_t * middles, c.slab_b * c.slab_t / strips
        heights = np.array([c.tf, c.d - c.tf - c.tf_bot, c.tf_bot])
        tops = top + np.cumsum(heights) - heights
        self.z = (tops[:, None] + heights[:, None] * middles).ravel()
        self.area = np.repeat(heights * [c.b_top, c.tw, c.b_bot] / strips, strips)
        self.top, self.depth = top, top + c.d

    def balance(self, concrete, steel):
        """The neutral axis and the moment, for stresses given by height above that axis."""

        def forces(x):
            slab = concrete(x - self.slab_z, x) * self.slab_area
            plates = steel(x - self.z, x) * self.area
            return slab.sum() + plates.sum(), -(slab @ self.slab_z + plates @ self.z)

        x = brentq(lambda x: forces(x)[0], 1e-3, self.depth, xtol=1e-10)
        return x, forces(x)[1]

    def ultimate(self):
        c = self.case
        xi = 1 / c.E_Est / (1 / c.YR - 1)

        def concrete(y, x):
            ratio = np.clip(0.0035 * y / x / 0.002, 0, 1)
            return 0.85 * c.fc * ratio * (2 - ratio)

        def steel(y, x):
            ratio = 0.0035 * y / x * c.Es / c.fy
            hardening = 1 - np.exp(-xi * np.maximum(abs(ratio) - c.est_ey, 0))
            return c.fy * np.clip(ratio, -1, 1) * (1 + hardening / xi / c.E_Est)

        return self.balance(concrete, steel)

    def plastic(self):
        # The step is smeared over half a millimetre, so that the force is continuous.
        return self.balance(
            lambda y, _: 0.85 * self.case.fc * np.clip(2 * y + 0.5, 0, 1),
            lambda y, _: self.case.fy * np.clip(4 * y, -1, 1),
        )

    def first_yield(self):
        c, Ec = self.case, 57000 * (self.case.fc * 145.0377) ** 0.5 / 145.0377
        x, stiffness = self.balance(lambda y, _: Ec * np.maximum(y, 0), lambda y, _: c.Es * y)
        return stiffness * c.fy / c.Es / max(self.depth - x, x - self.top)
