"""What several fits of the same data have in common, and so can be averaged or compared."""

from collections.abc import Mapping, Sequence

import numpy as np

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError, quoted_list
from epidraws.data.groups import Groups
from epidraws.inference.estimator import FitType
from epidraws.inference.fit import Fit

# Along these, models may have different labels, or the same in another order.
_MATCHED_BY_LABEL = (
    *("study", "covariate", "term"),
    *("smooth", "spline", "random", "level", "test", "uncertain", "arm"),
)


def by_label(fits: Sequence[FitType] | Mapping[str, FitType], purpose: str) -> dict[str, FitType]:
    """The user's fits, each under a different label. `purpose` begins the message of an error."""
    listed = (
        [] if isinstance(fits, Fit) else list(fits.values() if isinstance(fits, Mapping) else fits)
    )
    if len(listed) < 2 or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError(f"{purpose} needs two or more fits, in a list or a dictionary.")
    labels = list(map(str, fits)) if isinstance(fits, Mapping) else [fit.name for fit in listed]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {number}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, listed, strict=True))


def require_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse fits that lack a DIC, report at different covariates, or are of different data."""
    for name, fit in fits.items():
        if fit._why_not_averaged:
            raise InputError(
                f"{name!r} cannot be averaged with other fits. {fit._why_not_averaged}"
            )
        if "plug_in_deviance" not in fit.groups.get("sample_stats", ()):
            raise InputError(f"{name!r} has no DIC. An average cannot be averaged again.")
        if fit._record.grouping is None:
            raise InputError(f"{name!r} is no fit of Incidence, MetaAnalysis or Network.")
    held_at: dict[str, str] = {}
    for fit in fits.values():
        for column, value in fit._record.held_at.items():
            if held_at.setdefault(column, value) != value:
                raise InputError(
                    f"The fits report results at {column} = {held_at[column]} and at {value}. Give "
                    "them one reference."
                )
    require_same_data(fits)
    first, *others = fits
    if differing := [name for name in others if fits[name]._structure != fits[first]._structure]:
        raise InputError(
            f"{quoted_list(differing)} and {first!r} differ in what they report, such as their "
            "smooth or random terms, their tests, their reference treatment or which way is "
            "better, so their draws cannot be mixed. epidraws.compare ranks them."
        )


def require_same_data(fits: Mapping[str, Fit]) -> None:
    """Refuse fits whose deviances are of different rows. Imported draws have no hash of theirs."""
    hashes = {name: fit._record.data_hash for name, fit in fits.items() if fit.kind != "imported"}
    first = next(iter(hashes), "")
    if differing := [name for name in hashes if hashes[name] != hashes[first]]:
        raise InputError(
            f"{quoted_list(differing)} and {first!r} were fitted to different data, so their "
            "deviances cannot be compared. The same counts summed into other rows are different "
            "data."
        )


def draw_count(fit: Fit) -> int:
    """Over all its chains."""
    return fit._draw_count


def shared_draws(fits: Sequence[Fit], finest: Fit) -> dict[str, list[np.ndarray]]:
    """For each variable that every model has, each model's draws, as (draw, ...).

    The labels are those of `finest`, the model with the most groups. Every model is thinned to the
    draws of the shortest.
    """
    template = finest.groups["posterior"]
    fewest_draws = min(map(draw_count, fits))
    shared: dict[str, list[np.ndarray]] = {str(name): [] for name in template}
    if not _have_the_same_terms(fits):
        shared.pop("beta", None)
    for fit in fits:
        posterior, positions = fit.groups["posterior"], _label_positions(fit, finest)
        for name in list(shared):
            dims = [str(dim) for dim in template[name].dims[2:]]
            if name not in posterior or any(np.min(positions[dim]) < 0 for dim in dims):
                del shared[name]
                continue
            by_chain = posterior[name].values
            draws = by_chain.reshape(-1, *by_chain.shape[2:])
            draws = draws[evenly_spaced_positions(len(draws), fewest_draws)]
            for axis, dim in enumerate(dims, start=1):
                draws = draws.take(positions[dim], axis)
            shared[name].append(draws)
    return shared


def _have_the_same_terms(fits: Sequence[Fit]) -> bool:
    """A coefficient means the same thing only in models with the same terms and reference."""
    terms = [list(fit.groups["posterior"].indexes.get("term", ())) for fit in fits]
    references = {fit._record.reference for fit in fits}
    return len(references) == 1 and all(others == terms[0] for others in terms)


def _label_positions(fit: Fit, finest: Fit) -> dict[str, np.ndarray]:
    """By dimension, where each of the finest model's labels lies in this fit, or -1."""
    posterior, template = fit.groups["posterior"], finest.groups["posterior"]
    positions = {"group": _enclosing_groups(fit._grouping, finest._grouping, fit.name)}
    for dim in _MATCHED_BY_LABEL:
        if dim in template.dims and dim in posterior.dims:
            positions[dim] = posterior.indexes[dim].get_indexer(template.indexes[dim])
    return positions


def _enclosing_groups(coarse: Groups, fine: Groups, coarse_name: str) -> np.ndarray:
    """For each fine group, the position of the coarse one that holds it."""
    if coarse == fine and list(coarse.levels) == list(fine.levels):
        return np.arange(len(fine))
    fine_columns, fine_levels = list(fine.levels), list(fine.levels.values())
    try:
        columns = [fine_columns.index(column) for column in coarse.levels]
        return np.array(
            [
                coarse.position([fine_levels[column][member[column]] for column in columns])
                for member in fine.members
            ]
        )
    except ValueError:
        raise InputError(
            f"The groups of {coarse_name!r} are not made of those of the model with the most "
            "groups, so the models share no quantity to average."
        ) from None
