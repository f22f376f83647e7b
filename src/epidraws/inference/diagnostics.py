"""Convergence diagnostics of any set of chains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.inference.gelman import gelman_rubin, multivariate_gelman_rubin
from epidraws.inference.ranks import rank_diagnostics
from epidraws.inference.shortcuts import DESCRIPTIONS, QUADRATURE, shortcut_of

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

GELMAN_RUBIN_LIMIT = 1.1
RHAT_LIMIT = 1.01
LEAST_EFFECTIVE_DRAWS = 400
LEAST_DRAWS = 4
PLOT_KINDS = ("gelman_rubin", "shrink", "trace")
_MOST_PANELS = 12
_MOST_NAMED = 4
_NO_EVIDENCE = "Where draws are independent by construction, this is no evidence about them."
_ESS_COLUMNS = ["ess_bulk", "ess_tail"]
_STATISTIC_COLUMNS = ["gelman_rubin", "gelman_rubin_upper", "rhat", *_ESS_COLUMNS]


@dataclass(frozen=True)
class Chains:
    """One fit's draws, as they are diagnosed.

    Attributes:
        values: As (chain, draw, parameter).
        parameters: The name of each, such as "rate[female]".
        divergences: How many draws diverged, or None if the sampler does not say.
        faults: Reasons to doubt the draws that the sampler knows of and the draws cannot show.
        caveat: The fit's caveat.
        most_effective: A ceiling on the effective sample size. Resampled draws look independent,
            however few points they repeat.
        are_independent: Whether the draws are so by construction, and their chains only nominal.
        shortcut: The one of `shortcuts.py` that made them, if any did.
    """

    values: np.ndarray
    parameters: list[str]
    divergences: int | None = None
    faults: tuple[str, ...] = ()
    caveat: str = ""
    most_effective: float = np.inf
    are_independent: bool = False
    shortcut: str | None = None

    @classmethod
    def of(
        cls,
        posterior: xr.Dataset,
        statistics: xr.Dataset | None,
        faults: tuple[str, ...] = (),
        caveat: str = "",
    ) -> "Chains":
        """A parameter for each element of each numeric variable that is by chain and draw."""
        blocks, parameters = [], []
        for name, variable in posterior.items():
            if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub":
                variable = variable.transpose("chain", "draw", ...)
                blocks.append(variable.values.reshape(*variable.shape[:2], -1).astype(float))
                parameters += _element_names(str(name), variable)
        if not blocks or blocks[0].shape[1] < LEAST_DRAWS:
            raise InputError(
                f"Diagnostics need variables by chain and draw, with {LEAST_DRAWS} or more draws."
            )
        divergences = None
        if statistics is not None and "diverging" in statistics:
            divergences = int(statistics["diverging"].sum())
        shortcut = shortcut_of(posterior, statistics)
        return cls(
            np.concatenate(blocks, axis=2),
            parameters,
            divergences,
            faults,
            caveat,
            are_independent=shortcut == QUADRATURE,
            shortcut=shortcut,
        )

    @property
    def varies(self) -> np.ndarray:
        """For each parameter, whether it is not the same in every draw."""
        is_varying: np.ndarray = self.values.max(axis=(0, 1)) > self.values.min(axis=(0, 1))
        return is_varying


@explains_bad_arguments
class Diagnostics:
    """Convergence of one or more fits, as `fit.diagnose()` and `epidraws.diagnose` give it.

    A fit passes if every rank-normalised R-hat is at most 1.01, every parameter has at least 400
    effective draws in the bulk and in the tails, and no draw diverged. The Gelman-Rubin statistic,
    as R's coda computes it, is reported beside those. It does not decide, since heavy tails set it
    off. Where draws are independent by construction, as those by quadrature are, neither statistic
    is any evidence. The verdict then says so, and names any shortcut that took the place of NUTS.

    Attributes:
        table: A row for each parameter, with `gelman_rubin`, `gelman_rubin_upper`, `rhat`,
            `ess_bulk` and `ess_tail`, as in diagnostics.csv. If any fit's draws are independent
            by construction, a last column, `independent`, marks its rows.
        overview: A row for each fit, with the multivariate Gelman-Rubin and the divergences.
            `shortcut` names any that made its draws, and `independent` says if they are so.
        problems: Why the draws should not be trusted; empty if they pass.
        converged: Whether there are no problems.

    References:
        Gelman and Rubin (1992), Statistical Science 7:457. Brooks and Gelman (1998), J Comput Graph
        Stat 7:434.

    Example:
        With `fit` from the example of `Fit`:

        >>> diagnostics = fit.diagnose()
        >>> diagnostics.problems
        []
        >>> diagnostics.overview[["fit", "chains", "draws", "converged"]]
                 fit  chains  draws  converged
        0  incidence       4   1000       True
    """

    # Where several fits were joined: for each name in `chains`, the fit that it is a model of.
    _fit_of_model: Mapping[str, str] = MappingProxyType({})

    def __init__(self, chains: Mapping[str, Chains]) -> None:
        self.chains = dict(chains)

    @classmethod
    def join(cls, parts: Mapping[str, "Diagnostics"]) -> "Diagnostics":
        """Several fits' diagnostics under new names, without computing any again."""
        chains_by_name, tables, fit_of_model = {}, {}, {}
        for prefix, part in parts.items():
            for model, chains in part.chains.items():
                name = prefix if len(part.chains) == 1 else f"{prefix}: {model}"
                chains_by_name[name] = chains
                fit_of_model[name] = prefix
                tables[name] = part._tables[model].assign(fit=name)
        joined = cls(chains_by_name)
        joined._tables = tables
        joined._fit_of_model = fit_of_model
        return joined

    @cached_property
    def table(self) -> pd.DataFrame:
        if not self.chains:
            return pd.DataFrame(columns=["fit", "parameter", *_STATISTIC_COLUMNS])
        table = pd.concat(self._tables.values(), ignore_index=True)
        independent = [name for name, chains in self.chains.items() if chains.are_independent]
        return table.assign(independent=table["fit"].isin(independent)) if independent else table

    @property
    def problems(self) -> list[str]:
        return [
            f"{name}: {problem}"
            for name, problems in self._problems_by_fit.items()
            for problem in problems
        ]

    @property
    def converged(self) -> bool:
        return not self.problems

    @cached_property
    def overview(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "fit": name,
                "chains": chains.values.shape[0],
                "draws": chains.values.shape[1],
                "max_gelman_rubin": self._tables[name]["gelman_rubin"].max(),
                "multivariate_gelman_rubin": multivariate_gelman_rubin(
                    chains.values[..., chains.varies]
                ),
                "max_rhat": self._tables[name]["rhat"].max(),
                "min_ess": self._tables[name][_ESS_COLUMNS].min(axis=None),
                "divergences": chains.divergences,
                "converged": not self._problems_by_fit[name],
                "shortcut": chains.shortcut or "",
                "independent": chains.are_independent,
            }
            for name, chains in self.chains.items()
        )

    @property
    def caveat(self) -> str:
        return " ".join(dict.fromkeys(chains.caveat for chains in self.chains.values())).strip()

    def plot(self, kind: str = "gelman_rubin") -> "Plot":
        """Draw a figure of convergence.

        Args:
            kind: "gelman_rubin" sets every parameter's statistic against the limit of 1.1. For the
                twelve parameters with the highest, "shrink" shows how it falls as the chains grow,
                and "trace" shows the chains themselves.

        Returns:
            A matplotlib figure, which shows itself in a notebook and has `savefig`.

        Example:
            With `diagnostics` from the example of `Diagnostics`:

            >>> diagnostics.plot("shrink").axes[0].get_ylabel()
            'Shrink factor'
        """
        require_choice("plot", kind, PLOT_KINDS)
        return self._plot(kind, _MOST_PANELS)

    def _plot(self, kind: str, panels: int) -> "Plot":
        from epidraws.inference.plots import convergence

        if kind == "gelman_rubin":
            figure = convergence.gelman_rubin_plot(self.table, GELMAN_RUBIN_LIMIT)
        elif kind == "trace":
            figure = convergence.trace_plot(self._worst_parameters(panels))
        else:
            figure = convergence.shrink_plot(self._worst_parameters(panels), GELMAN_RUBIN_LIMIT)
        if any(chains.are_independent for chains in self.chains.values()):
            return figure.labelled(_NO_EVIDENCE)
        return figure

    def _of_true_chains(self) -> "Diagnostics":
        """Those of the fits whose draws are not independent by construction."""
        kept = Diagnostics(
            {name: fit for name, fit in self.chains.items() if not fit.are_independent}
        )
        kept._tables = {name: self._tables[name] for name in kept.chains}
        return kept

    def _worst_parameters(self, count: int) -> dict[str, np.ndarray]:
        """The draws, as (chain, draw), of those with the highest Gelman-Rubin, by panel title."""
        ranked = self.table.dropna(subset="ess_bulk").sort_values("gelman_rubin", ascending=False)
        draws_by_title = {}
        for row in ranked.head(count).sort_index().itertuples():
            chains = self.chains[row.fit]
            title = row.parameter if len(self.chains) == 1 else f"{row.fit}\n{row.parameter}"
            draws_by_title[title] = chains.values[..., chains.parameters.index(row.parameter)]
        return draws_by_title

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: _statistics_table(name, chains) for name, chains in self.chains.items()}

    @cached_property
    def _problems_by_fit(self) -> dict[str, list[str]]:
        return {name: _problems(self._tables[name], chains) for name, chains in self.chains.items()}

    def _verdict(self) -> str:
        verdict = "Converged." if self.converged else "NOT CONVERGED. " + " ".join(self.problems)
        return f"{verdict} {remarks_on_method(self)}".strip()

    def _shown_overview(self) -> pd.DataFrame:
        """Without what the verdict has said in words."""
        return self.overview.drop(columns=["shortcut", "independent"], errors="ignore").round(3)

    def __repr__(self) -> str:
        return f"{self._verdict()}\n{self._shown_overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._verdict())}</p>{self._shown_overview().to_html(index=False)}"


def remarks_on_method(diagnostics: Diagnostics) -> str:
    """Which fits took a shortcut, and whose chains agree whether or not they are right; or ""."""
    fits = diagnostics.chains
    fit_of = {name: diagnostics._fit_of_model.get(name, name) for name in fits}

    def named(names: list[str]) -> str:
        if len(names) == len(fits) > _MOST_NAMED:
            return f"all {len(names)} fits"
        # An average stands for its models, if every one of them is meant.
        whole_fits = list(dict.fromkeys(fit_of[name] for name in names))
        if names == [name for name in fits if fit_of[name] in whole_fits]:
            names = whole_fits
        return quoted_list(names, _MOST_NAMED)

    remarks = []
    for shortcut, description in DESCRIPTIONS.items():
        if by_it := [name for name in fits if fits[name].shortcut == shortcut]:
            remarks.append(
                f"The draws of {named(by_it)} are by {description}, which passed its own check."
            )
    if independent := [name for name in fits if fits[name].are_independent]:
        remarks.append(
            f"The draws of {named(independent)} are independent by construction, so Gelman-Rubin "
            "and R-hat are no evidence about them."
        )
    if any(chains.shortcut == QUADRATURE for chains in fits.values()):
        remarks.append("For true chains, turn shortcuts off.")
    return " ".join(remarks)


def _element_names(name: str, variable: xr.DataArray) -> list[str]:
    """Such as "rate[female,40-44]", for a variable whose first two axes are chain and draw."""
    names = []
    for labels in product(*(variable[dim].values for dim in variable.dims[2:])):
        subscript = ",".join(str(label) for label in labels if label != "")
        names.append(f"{name}[{subscript}]" if subscript else name)
    return names


def _statistics_table(fit_name: str, chains: Chains) -> pd.DataFrame:
    """A row for each parameter. One that is constant or not finite has no statistics."""
    statistics = np.full((len(_STATISTIC_COLUMNS), len(chains.parameters)), np.nan)
    is_usable = np.isfinite(chains.values).all(axis=(0, 1)) & chains.varies
    if is_usable.any():
        usable = chains.values[..., is_usable]
        statistics[:, is_usable] = [*gelman_rubin(usable), *rank_diagnostics(usable)]
    columns = dict(zip(_STATISTIC_COLUMNS, statistics, strict=True))
    for name in _ESS_COLUMNS:
        columns[name] = np.minimum(columns[name], chains.most_effective)
    return pd.DataFrame({"fit": fit_name, "parameter": chains.parameters, **columns})


def _problems(table: pd.DataFrame, chains: Chains) -> list[str]:
    """Each rule of `Diagnostics` that the chains break, with its remedy."""
    problems = list(chains.faults)
    # A parameter with no finite draw at all is one that was not estimated.
    is_finite = np.isfinite(chains.values)
    is_broken = is_finite.any(axis=(0, 1)) & ~is_finite.all(axis=(0, 1))
    if is_broken.any():
        problems.append(f"{chains.parameters[is_broken.argmax()]} has draws that are not finite.")
    if table["ess_bulk"].isna().all():
        return [*problems, "No parameter varies between draws."]
    if len(chains.values) < 2 and not chains.are_independent:
        problems.append("One chain cannot show convergence. Run two or more.")
    over_limit = table[table["rhat"] > RHAT_LIMIT]
    if len(over_limit) and not chains.are_independent:
        worst = over_limit.loc[over_limit["rhat"].idxmax()]
        remedy = "Run longer chains (draws_per_chain and warmup)."
        if worst["rhat"] > GELMAN_RUBIN_LIMIT:
            remedy = "The chains are in different places, so look at their traces."
        problems.append(
            f"R-hat is over {RHAT_LIMIT} for {len(over_limit)} of {len(table)} parameters, at "
            f"worst {worst['rhat']:.3f} for {worst['parameter']}. {remedy}"
        )
    effective = table[_ESS_COLUMNS].min(axis=1)
    if effective.min() < LEAST_EFFECTIVE_DRAWS:
        problems.append(
            f"{table['parameter'][effective.idxmin()]} has {effective.min():.0f} effective draws, "
            f"under {LEAST_EFFECTIVE_DRAWS}. Run longer chains (draws_per_chain)."
        )
    if chains.divergences:
        problems.append(
            f"{chains.divergences} draws diverged. Raise target_accept (Stan's adapt_delta), up to "
            "0.999."
        )
    return problems
