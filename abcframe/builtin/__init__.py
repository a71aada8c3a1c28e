"""The built-in components, registered as any plugin's are."""

from abcframe import Component, hookimpl
from abcframe.builtin import (
    catalogue,
    chain,
    command,
    grbf,
    kernels,
    learned,
    priors,
    summaries,
    usercode,
    vector,
)
from abcframe.execution import dask, local, mpi

Components = dict[str, type[Component]]
_USER_CODE = "FILE.py:NAME"


@hookimpl
def abcframe_simulators() -> Components:
    return {_USER_CODE: usercode.UserSimulator, "command": command.Command}


@hookimpl
def abcframe_priors() -> Components:
    return {
        "uniform": priors.Uniform,
        "normal": priors.Normal,
        "loguniform": priors.LogUniform,
        "beta": priors.Beta,
        "integer": priors.Integer,
        "categorical": priors.Categorical,
        "multivariate_normal": priors.MultivariateNormal,
        "chain": chain.Chain,
        "scipy.NAME": priors.Scipy,
        _USER_CODE: usercode.UserPrior,
    }


@hookimpl
def abcframe_summaries() -> Components:
    return {"raw": summaries.Raw, "binned": summaries.Binned, _USER_CODE: usercode.UserSummary}


@hookimpl
def abcframe_distances() -> Components:
    return {
        "quantile": catalogue.Quantile,
        "grbf": grbf.Grbf,
        "wasserstein": catalogue.Wasserstein,
        "euclidean": vector.Euclidean,
        "adaptive": vector.Adaptive,
        "learned": learned.Learned,
        _USER_CODE: usercode.UserDistance,
    }


@hookimpl
def abcframe_kernels() -> Components:
    return {
        "gaussian": kernels.Gaussian,
        "olcm": kernels.Olcm,
        "neighbours": kernels.Neighbours,
        _USER_CODE: usercode.UserKernel,
    }


@hookimpl
def abcframe_backends() -> Components:
    return {"local": local.Local, "inline": local.Inline, "dask": dask.Dask, "mpi": mpi.Mpi}
