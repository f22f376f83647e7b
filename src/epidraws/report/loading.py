"""Opening saved results, and diagnostics of anything that holds chains."""

from pathlib import Path
from typing import Any

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError
from epidraws.core.files import AnyPath, as_path
from epidraws.core.netcdf import netcdf_kind, read_netcdf
from epidraws.decide.decision import Decision
from epidraws.estimate.registry import import_estimators
from epidraws.inference.coda import read_coda
from epidraws.inference.compat import from_arviz
from epidraws.inference.diagnostics import Chains, Diagnostics
from epidraws.inference.fit import Fit
from epidraws.project.cohort.projection import Projection
from epidraws.project.tree import burden  # noqa: F401  It registers its result.

import_estimators()


@explains_bad_arguments
def load(path: AnyPath) -> Any:
    """Open any result that was saved with `.save()`."""
    kind, groups, about = read_netcdf(path)
    kinds: dict[Any, Any] = {own.saved_as: own for own in (Fit, Projection, ArrayResult, Decision)}
    if kind not in kinds:
        raise InputError(f"{path} was not saved by epidraws. For its diagnostics, use diagnose().")
    return kinds[kind]._restore(groups, about)


def saved_in(path: AnyPath, kind: str | None) -> list[Path]:
    """The saved results of one kind in a folder, or the file itself if it is one."""
    place = as_path(path)
    if not place.exists():
        raise InputError(f"There is no file or folder {path}.")
    files = sorted(place.glob("[!.]*.nc")) if place.is_dir() else [place]
    return [file for file in files if netcdf_kind(file) == kind]


@explains_bad_arguments
def diagnose(source: Any) -> Diagnostics:
    """Convergence diagnostics, without sampling.

    Args:
        source: A fit; the result of `pymc.sample`; or the path of a results folder, of any ArviZ
            netCDF file, or of a CODA index file.
    """
    if isinstance(source, Fit):
        return source.diagnose()
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        if not hasattr(source, "posterior"):
            raise InputError(f"A {type(source).__name__} has no posterior to diagnose.")
        return _foreign("posterior", from_arviz(source))
    path = as_path(source)
    if path.is_dir():
        if files := saved_in(path, "fit") + saved_in(path, None):
            return Diagnostics.join({file.stem: diagnose(file) for file in files})
        if indexes := sorted(path.glob("*[Ii]ndex.txt")):
            return Diagnostics.join({file.stem: diagnose(file) for file in indexes})
        raise InputError(f"The folder {path} holds no fit and no CODA index file.")
    if not path.is_file():
        raise InputError(f"There is no file or folder {path}.")
    with path.open("rb") as stream:
        if not stream.read(4).startswith((b"\x89HDF", b"CDF")) and path.suffix != ".nc":
            return Diagnostics({path.stem: read_coda(path)})
    if netcdf_kind(path) == "fit":
        return load(path).diagnose()
    return _foreign(path.stem, read_netcdf(path, only=("posterior", "sample_stats"))[1])


def _foreign(name: str, groups: dict[str, Any]) -> Diagnostics:
    if "posterior" not in groups:
        raise InputError(f"{name} has no posterior to diagnose.")
    return Diagnostics({name: Chains.of(groups["posterior"], groups.get("sample_stats"))})
