"""The square CFT by plain NumPy fibres and SciPy's bracketing, sharing no code with cftjax."""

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
