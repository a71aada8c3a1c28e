"""The built-in components, registered as any plugin's are.

Each hook imports what it offers, so that a worker loads only the components that it runs.
"""

from abcframe import Component, hookimpl

Components = dict[str, type[Component]]
_USER_CODE = "FILE.py:NAME"


@hookimpl
def abcframe_simulators() -> Components:
    from abcframe.builtin import command, usercode

    return {_USER_CODE: usercode.UserSimulator, "command": command.Command}


@hookimpl
def abcframe_priors() -> Components:
    from abcframe.builtin import chain, joint, priors, usercode

    return {
        "uniform": priors.Uniform,
        "normal": priors.Normal,
        "loguniform": priors.LogUniform,
        "beta": priors.Beta,
        "integer": priors.Integer,
        "categorical": priors.Categorical,
        "multivariate_normal": joint.MultivariateNormal,
        "dirichlet": joint.Dirichlet,
        "chain": chain.Chain,
        "scipy.NAME": priors.Scipy,
        _USER_CODE: usercode.UserPrior,
    }


@hookimpl
def abcframe_summaries() -> Components:
    from abcframe.builtin import summaries, usercode

    return {"raw": summaries.Raw, "binned": summaries.Binned, _USER_CODE: usercode.UserSummary}


@hookimpl
def abcframe_distances() -> Components:
    from abcframe.builtin import catalogue, grbf, learned, usercode, vector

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
    from abcframe.builtin import kernels, usercode

    return {
        "gaussian": kernels.Gaussian,
        "olcm": kernels.Olcm,
        "neighbours": kernels.Neighbours,
        _USER_CODE: usercode.UserKernel,
    }


@hookimpl
def abcframe_methods() -> Components:
    from abcframe.sampler import method, rejection

    return {"pmc": method.Pmc, "rejection": rejection.Rejection}


@hookimpl
def abcframe_backends() -> Components:
    from abcframe.execution import dask, local, mpi

    return {"local": local.Local, "inline": local.Inline, "dask": dask.Dask, "mpi": mpi.Mpi}
