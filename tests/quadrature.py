"""Expected cluster counts by a slow quadrature on fine fixed grids."""

import numpy as np
from scipy.integrate import cumulative_simpson, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, spherical_jn

from abcframe_numcosmo.halos import TINKER_TABLE
from abcframe_numcosmo.parameters import LIMITS, as_models
from abcframe_numcosmo.power import transfer


def midpoints(edges, step):
    """Points and widths of cells at most `step` wide, none of which straddles an edge."""
    cells = np.ceil(np.diff(edges) / step).astype(int).clip(8)
    widths = np.repeat(np.diff(edges) / cells, cells)
    return edges[0] + widths.cumsum() - widths / 2, widths


def halos_per_steradian(p, z, ln_m):
    """d²N/dz dlnM and E(z). It shares only T(k) and Tinker's table with the package."""
    omega, w = p["omega_c"] + p["omega_b"], p["w"]

    def rate(z):
        return np.sqrt(omega * (1 + z) ** 3 + (1 - omega) * (1 + z) ** (3 + 3 * w))

    def growth_equation(ln_a, state):
        matter = omega * np.exp(-3 * ln_a) / rate(np.exp(-ln_a) - 1) ** 2
        return state[1], 1.5 * matter * state[0] - (0.5 - 1.5 * w * (1 - matter)) * state[1]

    history = solve_ivp(growth_equation, (-20, 0), [1, 1], rtol=1e-7, dense_output=True).sol
    growth = history(-np.log1p(z))[0] / history(0)[0]
    path = np.linspace(0, z.max(), 2001)
    distance = np.interp(z, path, cumulative_simpson(1 / rate(path), x=path, initial=0))

    k, radii = np.geomspace(1e-5, 2e3, 3000), np.geomspace(0.05, 300, 70)
    power = k ** (3 + p["n_s"]) * transfer(as_models(p, LIMITS), k)[0] ** 2
    x = np.outer(radii, k)
    shape = CubicSpline(np.log(radii), np.log((spherical_jn(1, x) / x) ** 2 @ power) / 2)
    density = 2.77536627e11 * omega
    ln_r = (ln_m - np.log(4 * np.pi / 3 * density)) / 3
    sigma = p["sigma8"] * np.outer(growth, np.exp(shape(ln_r) - shape(np.log(8))))

    up = 1 + z[:, None]
    delta = 500 * rate(up - 1) ** 2 / (omega * up**3)
    spline = CubicSpline(np.log(TINKER_TABLE[0]), TINKER_TABLE[1:], axis=1, bc_type="natural")
    amplitude, a, b, c = spline(np.log(np.minimum(delta, 3200)))
    b *= up ** -(10 ** -((0.75 / np.log10(delta / 75)) ** 1.2))
    f = amplitude * up**-0.14 * ((sigma / b) ** (-a * up**-0.06) + 1) * np.exp(-c / sigma**2)
    volume = 2997.92458**3 * distance**2 / rate(z)
    return volume[:, None] * f * density * np.exp(-ln_m) * -shape(ln_r, 1) / 3, rate


def slow_counts(survey, p, z_edges, edges):
    """Equation A.10: each halo times its chance of being seen in each bin."""
    z, dz = midpoints(np.unique([0, *z_edges, 2 * survey.z_max + 2]), 0.008)
    errors = max(survey.z_sigma, 1e-12) * (1 + z)
    in_z_bin = np.diff(ndtr((z_edges[:, None] - z) / errors), axis=0) * dz
    in_z_bin *= survey.area * (np.pi / 180) ** 2
    if survey.observable == "true_mass":
        ln_m, widths = midpoints(edges, 0.01)
        in_mass_bin = np.diff(ln_m[:, None] < edges, axis=1) * widths[:, None]
        return in_z_bin @ halos_per_steradian(p, z, ln_m)[0] @ in_mass_bin

    ln_m, widths = midpoints(np.log([1e10, 1e17]), 0.025 / p["b_sz"])
    halos, rate = halos_per_steradian(p, z, ln_m)
    mean = np.log(p["a_sz"]) + p["b_sz"] * (ln_m - np.log(3e14))
    mean = mean + p["c_sz"] * np.log(rate(z) / rate(0.6))[:, None]
    ln_zeta, cells = midpoints(np.log([survey.zeta_min, 1e5]), 0.01)
    cell_edges = np.append(ln_zeta - cells / 2, np.inf)
    means = np.arange(mean.min(), mean.max(), 0.02)
    in_cell = np.diff(ndtr((cell_edges - means[:, None]) / max(p["d_sz"], 1e-12)), axis=1)
    in_xi_bin = np.diff(ndtr(edges - np.sqrt(np.exp(2 * ln_zeta) + 3)[:, None]), axis=1)
    by_z = [(halos * np.interp(mean, means, each)) @ widths for each in (in_cell @ in_xi_bin).T]
    return in_z_bin @ np.transpose(by_z)
