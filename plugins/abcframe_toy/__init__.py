"""The Gaussian model of Ishida et al. 2015, and small benchmark models."""

from pathlib import Path

from abcframe import Component, hookimpl
from abcframe_toy import sbibm
from abcframe_toy.gaussian import Gaussian, Moments


@hookimpl
def abcframe_simulators() -> dict[str, type[Component]]:
    return {
        "toy.gaussian": Gaussian,
        "toy.two_moons": sbibm.TwoMoons,
        "toy.gaussian_mixture": sbibm.GaussianMixture,
        "toy.gaussian_linear": sbibm.GaussianLinear,
        "toy.slcp": sbibm.Slcp,
        "toy.slcp_distractors": sbibm.SlcpDistractors,
        "toy.bernoulli_glm": sbibm.BernoulliGlm,
        "toy.bernoulli_glm_raw": sbibm.BernoulliGlmRaw,
        "toy.sir": sbibm.Sir,
        "toy.lotka_volterra": sbibm.LotkaVolterra,
    }


@hookimpl
def abcframe_distances() -> dict[str, type[Component]]:
    return {"toy.moments": Moments}


@hookimpl
def abcframe_examples() -> dict[str, Path]:
    return {"toy": Path(__file__).with_name("toy.toml")}
