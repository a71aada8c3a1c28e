"""Catalogues drawn by the NumCosmo library, through GObject introspection.

NumCosmo's masses are in M☉ and its lengths in Mpc. An error inside it aborts the process, so
nothing reaches it unchecked.
"""

import math
import threading
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe import Array, InputError
from abcframe_numcosmo import cosmology, survey
from abcframe_numcosmo.counts import require_drawable
from abcframe_numcosmo.halos import OVERDENSITY, Halos
from abcframe_numcosmo.parameters import COSMOLOGY, LIMITS, Limits, Models
from abcframe_numcosmo.power import T_CMB
from abcframe_numcosmo.survey import Significance, Survey, TrueMass

OLDEST_VERSION = (0, 26)

PRECISION = 1e-4
"""The relative tolerance of NumCosmo's splines in mass and redshift."""

K_RANGE = 1e-5, 1e3
"""The wavenumbers of the power spectrum, in 1/Mpc."""

COSMOLOGY_NAMES = {"omega_c": "Omegac", "omega_b": "Omegab", "h0": "H0", "w": "w"}
SCALING_NAMES = {"a_sz": "Asz", "b_sz": "Bsz", "c_sz": "Csz", "d_sz": "Dsz"}

OPTION_LIMITS: Limits = {
    "zeta_min": (2.0, 2.0),  # built into its sampler
    "xi_min": (4.0, 100.0),  # it keeps the halos with ζ ≤ 1, whose noise swamps a lower cut
    "mass_min": (1e12, 1e15),
}
"""The options that NumCosmo honours over less than their whole range."""

BIAS = 4.0
"""NumCosmo redraws a negative photometric redshift, where the model loses the cluster. So it draws
them this many standard deviations too high, and the bias is taken off again."""

FARTHEST_HALO = 4.0
"""The redshift beyond which the mass function underflows and NumCosmo cannot invert it."""

LIGHTEST_SZ_HALO = 1e13
"""In M☉: NumCosmo draws no lighter halo for an SZ survey."""

HEAVIEST_HALO = 5e16
"""In M☉: near the end of NumCosmo's mass function."""


@cache
def load() -> tuple[Any, Any]:
    """The modules NumCosmo and NumCosmoMath, ready for use."""
    install = "Install it with `conda install -c conda-forge numcosmo`, or use the built-in engine."
    try:
        import gi

        gi.require_version("NumCosmo", "1.0")
        gi.require_version("NumCosmoMath", "1.0")
        from gi.repository import NumCosmo, NumCosmoMath

        NumCosmoMath.cfg_init()
    except Exception as error:  # a missing typelib or shared library raises GLib's own errors
        raise InputError(f"NumCosmo cannot be loaded ({error}). {install}") from error
    version = getattr(NumCosmoMath, "cfg_version_check", None)
    if version is None or not version(*OLDEST_VERSION, 0):
        raise InputError(f"NumCosmo is older than {'.'.join(map(str, OLDEST_VERSION))}. {install}")
    # By default FFTW times several plans and keeps the fastest, so bits differ between processes.
    NumCosmoMath.cfg_set_fftw_default_flag_str("estimate", 10.0)
    return NumCosmo, NumCosmoMath


@cache
def limits() -> Limits:
    """The values of each parameter that both the model and NumCosmo allow."""
    nc, _ = load()
    narrowed = dict(LIMITS)
    for model, names in (
        (nc.HICosmoDEXcdm(), COSMOLOGY_NAMES),
        (nc.HIPrimPowerLaw(), {"n_s": "n_SA"}),
        (nc.ClusterMassBenson(), SCALING_NAMES),
    ):
        for ours, theirs in names.items():
            (low, high), bounds = LIMITS[ours], model.param_get_desc(theirs)
            narrowed[ours] = max(low, bounds["lower-bound"]), min(high, bounds["upper-bound"])
    return narrowed


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse a missing library, and the options that it cannot honour."""
    load()
    otherwise = 'or use engine = "builtin"'
    for name, (low, high) in OPTION_LIMITS.items():
        if not low <= options[name] <= high:
            allowed = f"= {low:g}" if low == high else f"from {low:g} to {high:g}"
            raise InputError(
                f"NumCosmo honours only {name} {allowed}, not {options[name]:g}: "
                f"change it, {otherwise}."
            )
    if (farthest := _farthest(options["z_max"], options["z_sigma"])) > FARTHEST_HALO:
        raise InputError(
            f"z_max and z_sigma make NumCosmo draw halos out to z = {farthest:.2f}, and it fails "
            f"beyond {FARTHEST_HALO:g}: lower one of them, {otherwise}."
        )


def _farthest(z_max: float, z_sigma: float) -> float:
    """The greatest true redshift that NumCosmo draws."""
    return z_max + 10 * z_sigma * (1 + z_max + BIAS * z_sigma)


class Universe:
    """NumCosmo's cosmology, with its distances and its σ(R, z) out to the redshift `farthest`."""

    def __init__(self, farthest: float) -> None:
        nc, _ = load()
        self.cosmo, self._primordial = nc.HICosmoDEXcdm(), nc.HIPrimPowerLaw()
        self.cosmo.add_submodel(self._primordial)
        self.cosmo.add_submodel(nc.HIReionCamb())
        self.cosmo.omega_x2omega_k()  # dark energy now follows the matter, to keep space flat
        self.cosmo["Omegak"], self.cosmo["Tgamma0"] = 0.0, T_CMB
        self.distance = nc.Distance.new(farthest)

        self._farthest = farthest
        self._spectrum = nc.PowspecMLTransfer.new(nc.TransferFuncEH())
        self._spectrum.require_kmin(K_RANGE[0])
        self._spectrum.require_kmax(K_RANGE[1])
        self.variance = self._usual_variance = self._top_hat(self._spectrum)
        # The filter keeps the knots of the first cosmology that it sees: make that the same one.
        self._values: dict[str, float] = {}
        self.become(COSMOLOGY)
        self.variance.prepare(self.cosmo)

    def become(self, values: Mapping[str, float]) -> None:
        """Take the cosmological parameters among `values`."""
        wanted = {name: values[name] for name in COSMOLOGY}
        if wanted == self._values:
            return
        self._values = {}  # an interrupt may leave the objects half set
        for ours, theirs in COSMOLOGY_NAMES.items():
            self.cosmo[theirs] = values[ours]
        # σ8 is not a parameter: measure it at one amplitude, and rescale that.
        radius = 800 / values["h0"]
        if values["omega_c"] > values["omega_b"]:
            self._primordial["n_SA"], self._primordial["ln10e10ASA"] = values["n_s"], 3.0
            sigma8 = self._spectrum.sigma_tophat_R(self.cosmo, 1e-7, 0.0, radius)
            self._primordial["ln10e10ASA"] += 2 * math.log(values["sigma8"] / sigma8)
            self.variance = self._usual_variance
        else:
            sigma8 = self._tabulated_variance(values, 1.0).eval_sigma(0.0, radius)
            self.variance = self._tabulated_variance(values, values["sigma8"] / sigma8)
        self._values = wanted

    def _tabulated_variance(self, values: Mapping[str, float], amplitude: float) -> Any:
        """σ(R, z) from NumCosmo's transfer and growth functions on a fixed table.

        Where baryons dominate, T(k) crosses zero. NumCosmo's usual spectrum then refines its
        spline to a relative tolerance that it cannot reach, until the memory runs out.
        """
        nc, ncm = load()
        transfer, growth = nc.TransferFuncEH(), nc.GrowthFunc.new()
        transfer.prepare(self.cosmo)
        growth.prepare(self.cosmo)
        z, k = np.linspace(0, self._farthest, 100), np.geomspace(*K_RANGE, 4000)
        t = np.array([transfer.eval(self.cosmo, each * 100 / values["h0"]) for each in k])
        d = np.array([growth.eval(self.cosmo, each) for each in z])
        ln_power = np.log(k[:, None] ** values["n_s"] * (amplitude * t[:, None] * d) ** 2)
        table = ncm.Spline2dBicubic.notaknot_new()
        table.set(
            ncm.Vector.new_array(z.tolist()),
            ncm.Vector.new_array(np.log(k).tolist()),
            ncm.Matrix.new_array(ln_power.ravel().tolist(), len(z)),
            True,
        )
        variance = self._top_hat(ncm.PowspecSpline2d.new(table))
        variance.prepare(self.cosmo)
        return variance

    def _top_hat(self, spectrum: Any) -> Any:
        _, ncm = load()
        variance = ncm.PowspecFilter.new(spectrum, ncm.PowspecFilterType.TOPHAT)
        variance.set_reltol_z(PRECISION)
        variance.require_zf(self._farthest)
        variance.set_best_lnr0()
        return variance


class Engine:
    """NumCosmo's objects for one survey."""

    def __init__(self, plan: Survey) -> None:
        nc, _ = load()
        self.survey = plan
        low, high, sigma = plan.redshifts.low, plan.redshifts.high, plan.redshifts.sigma
        self.bias = bias = BIAS * sigma
        if sigma:
            self.redshift = nc.ClusterPhotozGaussGlobal(pz_min=low + bias, pz_max=high + bias)
            self.redshift["z-bias"], self.redshift["sigma0"] = bias, sigma
        else:
            self.redshift = nc.ClusterRedshiftNodist(z_min=low, z_max=high)
        # A new mass function asks for z = 1.4 at least, and asking for more moves the knots.
        self.universe = Universe(max(_farthest(high, sigma), 1.4) + 0.1)
        self.multiplicity = nc.MultiplicityFuncTinker.new_full(
            nc.MultiplicityFuncMassDef.CRITICAL, OVERDENSITY
        )

    def draw(self, models: Models, rng: Generator) -> Array:
        """One catalogue (clusters, 2) of z and ξ, or of z and ln M in M☉/h."""
        nc, ncm = load()
        expected = self.survey.counts(models).tents.sum()
        require_drawable(expected)
        if expected < 1e-6:  # NumCosmo aborts on inverting a distribution that has underflowed
            return np.empty((0, 2))
        values = {name: column.item() for name, column in models.items()}
        h, observable = values["h0"] / 100, self.survey.observable
        heaviest = Halos(models, np.zeros(1)).heaviest().item() - math.log(h)
        if isinstance(observable, Significance):
            mass = self._significance(observable, models, heaviest)
        else:
            mass = self._true_mass(observable, h, heaviest)
        universe = self.universe
        universe.become(values)

        # The mass function too would keep an earlier draw's knots, and a new one costs nothing.
        area = min(cosmology.steradians(self.survey.area), 4 * math.pi)
        mass_function = nc.HaloMassFunction.new(
            universe.distance, universe.variance, self.multiplicity
        )
        mass_function.set_area(area)
        mass_function.set_prec(PRECISION)
        mass_function.props.mf_lb = 1e-300  # on the usual floor, knots tie and it aborts
        found = nc.DataClusterNCount.new(
            nc.ClusterAbundance.new(mass_function, None),
            self.redshift.__gtype__.name,
            mass.__gtype__.name,
        )
        # Its Mersenne twister reads 32 bits of the seed.
        seeded = ncm.RNG.seeded_new("mt19937", int(rng.integers(1, 2**32)))
        model_set = ncm.MSet.new_array([universe.cosmo, self.redshift, mass])
        found.init_from_sampling(model_set, area, seeded)
        if not found.get_len():
            return np.empty((0, 2))
        z, second = (np.array(m.dup_array()) for m in (found.get_z_obs(), found.get_lnM_obs()))
        z -= self.bias
        if isinstance(observable, Significance):
            return np.column_stack([z, second])[second >= observable.xi_min]
        return np.column_stack([z, second + math.log(h)])

    def _true_mass(self, cuts: TrueMass, h: float, heaviest: float) -> Any:
        low = math.log(cuts.low / h)
        high = min(math.log(min(cuts.high / h, HEAVIEST_HALO)), max(heaviest, low + 1))
        return load()[0].ClusterMassNodist(lnM_min=low, lnM_max=high)

    def _significance(self, cuts: Significance, models: Models, heaviest: float) -> Any:
        """The ξ-mass relation, with thresholds that make NumCosmo draw every halo that matters.

        It draws masses from where ζ(ξ_min) - 7 d_sz falls at z = 2 to where ζ(ξ_max) + 7 d_sz falls
        at z = 0. With the survey's own threshold that misses 2.5% of the paper's clusters, and
        more at a small `c_sz`. So it gets a lower one, and `draw` applies the true one.
        """
        slope, scatter = models["b_sz"].item(), models["d_sz"].item()
        pivot = math.log(survey.PIVOT_MASS * 100 / models["h0"].item())
        redshifts = np.log1p([0.0, 2.0, self.survey.redshifts.low, self.survey.redshifts.high])
        at_0, at_2, *at_ends = survey.ln_zeta_at_pivot_mass(models, redshifts)[0]

        faintest = math.log(max(cuts.zeta_min, cuts.xi_min - 4))
        faintest -= 2.5 * scatter + 2 * scatter**2 / slope
        lightest = pivot + (faintest - max(at_ends)) / slope
        # Its ξ_max is at least 2, where ζ = 1.
        heaviest = max(
            min(heaviest, math.log(HEAVIEST_HALO)),
            lightest + 1,
            pivot + (math.log(1 + 7 * scatter) - at_0) / slope,
        )
        if lightest < math.log(LIGHTEST_SZ_HALO) or heaviest > math.log(HEAVIEST_HALO):
            raise InputError(
                f"With these a_sz, b_sz, c_sz and d_sz the survey needs halos from "
                f"{math.exp(lightest):.1e} to {math.exp(heaviest):.1e} M☉, and NumCosmo draws them "
                f"from {LIGHTEST_SZ_HALO:g} to {HEAVIEST_HALO:g} M☉. Narrow their priors, or use "
                "the built-in engine."
            )
        zeta_low = math.exp(at_2 + slope * (lightest - pivot)) + 7 * scatter
        zeta_high = math.exp(at_0 + slope * (heaviest - pivot)) - 7 * scatter
        relation = load()[0].ClusterMassBenson(
            signif_obs_min=min(math.sqrt(max(zeta_low, 1) ** 2 + 3), cuts.xi_min),
            signif_obs_max=math.sqrt(max(zeta_high, 1) ** 2 + 3),
            z0=survey.PIVOT_REDSHIFT,
            M0=math.exp(pivot),
        )
        for ours, theirs in SCALING_NAMES.items():
            relation[theirs] = models[ours].item()
        return relation


engine = lru_cache(maxsize=4)(Engine)
"""This process's engine for a survey."""

_ONE_THREAD = threading.Lock()


def draw(plan: Survey, models: Models, rng: Generator) -> Array:
    """`Engine.draw` for a survey. Threads take turns, because they share NumCosmo's objects."""
    with _ONE_THREAD:
        return engine(plan).draw(models, rng)
