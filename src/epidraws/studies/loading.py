"""Opening whatever was saved: a result, a study's model, or another sampler's draws."""

from collections.abc import Mapping, Sequence
from typing import Any

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.netcdf import read_netcdf
from epidraws.core.paths import AnyPath, as_paths
from epidraws.inference.compat import ArvizData
from epidraws.inference.imported.fit import ImportedDraws
from epidraws.inference.imported.pymc_draws import fit_of_pymc
from epidraws.report.loading import our_files, restore_result
from epidraws.report.writers import MODEL_KIND


@explains_bad_arguments
def load(
    path: AnyPath | Sequence[AnyPath] | ArvizData,
    *,
    dims: Mapping[str, Any] | None = None,
    chains: int | None = None,
    model: Any = None,
    name: str | None = None,
    caveat: str = "",
) -> Any:
    """Open a result that was saved, or take another sampler's draws, PyMC's too, as a fit.

    Args:
        path: The netCDF file of a result, such as "results/onset.nc". Or "results/model.nc", which
            is a study's model. Or any files of chains that `diagnose` reads, or their folder. Or,
            in place of a path, what `pymc.sample` returned.
        dims: For another sampler's variables, the dimension that each index stands for. Give its
            labels in order, as in {"rate": {"age": ["40-59", "60+"]}}; or, if the file has labels,
            the names alone, as in {"rate": ["sex", "age"]}.
        chains: How many chains lie end to end in a table that has no column to say.
        model: With the result of `pymc.sample`, your `pymc.Model`. The fit then describes it, has
            predictive plots, and can go into `compare`.
        name: What diagnostics and reports call another sampler's draws.
        caveat: Text shown with every result of those, such as "Simulated data.".

    Returns:
        The fit, projection, simulation, decision or other result, of the class that saved it; or a
        `Model`. Another sampler's draws are a `Fit` with their variables as its quantities. They
        stay joint, and any failure to converge is warned of here and in whatever uses them.

    Example:
        >>> import epidraws as ed
        >>> model = ed.Markov(["well", "ill"], rates={("well", "ill"): 0.1})
        >>> model.project("well", years=10).save("projection.nc")
        >>> projection = ed.load("projection.nc")
        >>> round(float(projection["final"].sel(state="ill").mean()), 3)
        0.632
    """
    if hasattr(path, "posterior"):
        if dims is not None or chains is not None:
            raise InputError("These draws have their own labels and chains. Give neither.")
        if model is not None and not hasattr(model, "free_RVs"):
            raise InputError(f"model must be a pymc.Model, not a {type(model).__name__}.")
        return fit_of_pymc(path, model, name or "pymc", caveat)
    if model is not None:
        raise InputError("model goes with the result of pymc.sample, or of arviz.from_netcdf.")
    paths = as_paths(path)
    if len(paths) == 1 and not paths[0].exists():
        raise InputError(f"There is no file {path}.")
    ours = [file for location in paths for file in our_files(location)]
    if not ours:
        return ImportedDraws(paths, dims, chains, name, caveat).fit()
    if ours != paths[:1] or len(paths) > 1:
        names = quoted_list(file.name for file in ours)
        raise InputError(f"Name one saved result to open. There are {names}.")
    if dims is not None or chains is not None or name or caveat:
        raise InputError(f"{ours[0].name} has its own labels and chains. Give no other argument.")
    saved = read_netcdf(ours[0])
    if saved.kind != MODEL_KIND:
        return restore_result(ours[0], saved)
    from epidraws.studies.saved_model import restore_model  # It imports every engine.

    return restore_model(ours[0], saved.groups, saved.about)
