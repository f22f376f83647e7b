"""Opening saved results, and diagnostics of anything that holds chains."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError
from epidraws.core.netcdf import netcdf_kind, read_netcdf
from epidraws.core.paths import AnyPath, as_path
from epidraws.decide.decision import Decision
from epidraws.estimate.registry import import_estimators
from epidraws.inference.coda import read_coda
from epidraws.inference.compat import ArvizData, from_arviz
from epidraws.inference.diagnostics import Chains, Diagnostics
from epidraws.inference.fit import Fit
from epidraws.project.cohort.projection import Projection
from epidraws.project.tree import burden  # noqa: F401  It registers its result.

import_estimators()

_SAVED_CLASSES = (Fit, Projection, ArrayResult, Decision)
# The first bytes of a netCDF-4 file, which is HDF5, and of a classic one.
_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF")


@explains_bad_arguments
def load(path: AnyPath) -> Any:
    """Open any result that was saved with `.save()`, or by a run of a study.

    Args:
        path: The netCDF file, such as "results/onset.nc".

    Returns:
        The fit, projection, simulation, decision or other result, of the class that saved it.

    Example:
        >>> import epidraws as ed
        >>> model = ed.Markov(["well", "ill"], rates={("well", "ill"): 0.1})
        >>> model.project("well", years=10).save("projection.nc")
        >>> projection = ed.load("projection.nc")
        >>> round(float(projection["final"].sel(state="ill").mean()), 3)
        0.632
    """
    kind, groups, header = read_netcdf(path)
    for result_class in _SAVED_CLASSES:
        if result_class.saved_as == kind:
            return result_class._restore(groups, header)
    raise InputError(f"{path} was not saved by epidraws. For its diagnostics, use diagnose().")


def saved_in(path: AnyPath, kind: str | None) -> list[Path]:
    """The saved results of one kind in a folder, or the file itself if it is one.

    The kind None stands for the netCDF files of other tools.
    """
    location = as_path(path)
    if not location.exists():
        raise InputError(f"There is no file or folder {path}.")
    files = sorted(location.glob("[!.]*.nc")) if location.is_dir() else [location]
    return [file for file in files if netcdf_kind(file) == kind]


@explains_bad_arguments
def diagnose(source: Fit | AnyPath | ArvizData) -> Diagnostics:
    """Check the convergence of chains from epidraws, PyMC, BUGS or JAGS, without sampling.

    Chains pass with every rank R-hat at or under 1.01, at least 400 effective draws of every
    parameter, and no divergences. The Gelman-Rubin statistic is given too, as R's coda gives it.

    Args:
        source: A fit; the result of `pymc.sample`; or the path of a results folder, of any ArviZ
            netCDF file, or of a CODA index file.

    Returns:
        The `Diagnostics`, with the verdict `converged`, a `table` with a row for each parameter,
        and an `overview` with a row for each fit.

    Example:
        With `fit` from the example of `Fit`:

        >>> fit.save("onset.nc")
        >>> diagnostics = ed.diagnose("onset.nc")
        >>> diagnostics.overview[["chains", "draws", "converged"]]
           chains  draws  converged
        0       4   1000       True
    """
    if isinstance(source, Fit):
        return source.diagnose()
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        path = as_path(source)
        return _diagnose_folder(path) if path.is_dir() else _diagnose_file(path)
    if not hasattr(source, "posterior"):
        raise InputError(f"A {type(source).__name__} has no posterior to diagnose.")
    return _diagnose_arviz_groups("posterior", from_arviz(source))


def _diagnose_folder(folder: Path) -> Diagnostics:
    """Our fits and other tools' netCDF files; or, if it has none, its CODA files."""
    files = saved_in(folder, "fit") + saved_in(folder, None)
    if not files:
        files = sorted(folder.glob("*[Ii]ndex.txt"))
    if not files:
        raise InputError(f"The folder {folder} holds no fit and no CODA index file.")
    return Diagnostics.join({file.stem: diagnose(file) for file in files})


def _diagnose_file(path: Path) -> Diagnostics:
    """A file that is not netCDF is taken to be a CODA index."""
    if not path.is_file():
        raise InputError(f"There is no file or folder {path}.")
    with path.open("rb") as stream:
        is_netcdf = stream.read(4).startswith(_NETCDF_SIGNATURES) or path.suffix == ".nc"
    if not is_netcdf:
        return Diagnostics({path.stem: read_coda(path)})
    if netcdf_kind(path) == "fit":
        fit: Fit = load(path)
        return fit.diagnose()
    _, groups, _ = read_netcdf(path, only=("posterior", "sample_stats"))
    return _diagnose_arviz_groups(path.stem, groups)


def _diagnose_arviz_groups(name: str, groups: Mapping[str, xr.Dataset]) -> Diagnostics:
    if "posterior" not in groups:
        raise InputError(f"{name} has no posterior to diagnose.")
    return Diagnostics({name: Chains.of(groups["posterior"], groups.get("sample_stats"))})
