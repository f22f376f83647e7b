"""Opening saved results, and diagnostics of anything that holds chains."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epidraws.analyses.calibration import fit  # noqa: F401  It registers its result.
from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError
from epidraws.core.netcdf import SavedFile, netcdf_kind, read_netcdf
from epidraws.core.paths import AnyPath, as_path, as_paths
from epidraws.data.frames import as_pandas
from epidraws.data.table import Table
from epidraws.decide.decision import Decision
from epidraws.estimate.registry import import_estimators
from epidraws.inference.compat import ArvizData, from_arviz
from epidraws.inference.diagnostics import Chains, Diagnostics
from epidraws.inference.fit import Fit
from epidraws.inference.imported.finding import ChainFinder, is_netcdf
from epidraws.project.cohort.projection import Projection
from epidraws.project.tree import burden  # noqa: F401  It registers its result.

import_estimators()

_SAVED_CLASSES = (Fit, Projection, ArrayResult, Decision)


def open_result(file: Path) -> Any:
    """The result in one of our files."""
    return restore_result(file, read_netcdf(file))


def restore_result(file: Path, saved: SavedFile) -> Any:
    """The result that was read from this file, of the class that saved it."""
    for result_class in _SAVED_CLASSES:
        if result_class.saved_as == saved.kind:
            return result_class._restore(saved.groups, saved.about)
    raise InputError(
        f"{file} holds a kind of result that this release does not know, {saved.kind!r}."
    )


def our_files(location: Path) -> list[Path]:
    """The results of any kind that we saved in a folder, or the file itself if it is one."""
    files = sorted(location.glob("[!.]*.nc")) if location.is_dir() else [location]
    return [file for file in files if file.is_file() and is_netcdf(file) and netcdf_kind(file)]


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
def diagnose(
    source: Fit | AnyPath | Sequence[AnyPath] | pd.DataFrame | ArvizData,
    *,
    chains: int | None = None,
) -> Diagnostics:
    """Check the convergence of chains from epidraws, PyMC, Stan, BUGS or JAGS, without sampling.

    Chains pass with every rank R-hat at or under 1.01, at least 400 effective draws of every
    parameter, and no divergences. The Gelman-Rubin statistic is given too, as R's coda gives it.

    Args:
        source: A fit, the result of `pymc.sample`, or a table of draws with a column named chain.
            Or one or more paths: of a results folder, an ArviZ netCDF file, a CODA index file,
            Stan's CSV files, such a table, or any export of ours. Saved warm-up is left out.
        chains: How many chains lie end to end in a table that has no column to say.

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
    finder = ChainFinder(chains)
    if isinstance(source, str | list | tuple) or hasattr(source, "__fspath__"):
        return diagnose_paths(as_paths(source), finder)
    table = source if isinstance(source, Table) else as_pandas(source)
    if table is not None:
        return Diagnostics({"draws": finder.in_table(table)})
    groups = from_arviz(source) if hasattr(source, "posterior") else {}
    if "posterior" not in groups:
        raise InputError(f"A {type(source).__name__} has no posterior to diagnose.")
    return Diagnostics({"posterior": Chains.of(groups["posterior"], groups.get("sample_stats"))})


def diagnose_paths(paths: Sequence[Path], finder: ChainFinder) -> Diagnostics:
    """Our saved fits, each with the diagnostics of its own kind, and then any other chains."""
    fits: list[Path] = []
    others: list[Path] = []
    for path in paths:
        saved = our_files(path)
        fits += [file for file in saved if netcdf_kind(file) == "fit"]
        if not saved:
            others.append(path)
        elif path.is_dir():
            others += saved_in(path, None)
    if not fits and not others:
        raise InputError(f"{paths[0]} holds no fit and no CODA index file, and so no posterior.")
    for file in fits:
        finder.require_table_for_options(file)
    if fits == list(paths) and len(fits) == 1:
        diagnostics: Diagnostics = open_result(fits[0]).diagnose()
        return diagnostics
    stems = [file.stem for file in fits]
    parts = {
        file.stem if stems.count(file.stem) == 1 else str(file): open_result(file).diagnose()
        for file in fits
    }
    for name, chains in finder.in_paths(others).items():
        parts[f"{name} (imported)" if name in parts else name] = Diagnostics({name: chains})
    return Diagnostics.join(parts)
