"""Convergence diagnostics of any set of chains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, require_choice
from epidraws.inference.compat import rank_diagnostics
from epidraws.inference.gelman import gelman_rubin, multivariate_gelman_rubin

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

GELMAN_RUBIN_LIMIT = 1.1
RHAT_LIMIT = 1.01
LEAST_EFFECTIVE_DRAWS = 400
PLOT_KINDS = ("gelman_rubin", "shrink", "trace")
_SHOWN_IN_PANELS = 12
_COLUMNS = ["gelman_rubin", "gelman_rubin_upper", "rhat", "ess_bulk", "ess_tail"]


@dataclass(frozen=True)
class Chains:
    """Draws as (chain, draw, parameter). `faults` are known to the sampler and not to the draws."""

    values: np.ndarray
    parameters: list[str]
    divergences: int | None = None
    faults: tuple[str, ...] = ()
    caveat: str = ""
    # Resampled draws look independent, however few points they repeat.
    most_effective: float = np.inf

    @classmethod
    def of(
        cls,
        posterior: xr.Dataset,
        statistics: xr.Dataset | None,
        faults: tuple[str, ...] = (),
        caveat: str = "",
    ) -> "Chains":
        blocks, parameters = [], []
        for name, variable in posterior.items():
            if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub":
                variable = variable.transpose("chain", "draw", ...)
                blocks.append(variable.values.reshape(*variable.shape[:2], -1).astype(float))
                for labels in product(*(variable[dim].values for dim in variable.dims[2:])):
                    inside = ",".join(str(label) for label in labels if label != "")
                    parameters.append(f"{name}[{inside}]" if inside else str(name))
        if not blocks or blocks[0].shape[1] < 4:
            raise InputError("Diagnostics need variables by chain and draw, with 4 or more draws.")
        known = statistics is not None and "diverging" in statistics
        divergences = int(statistics["diverging"].sum()) if statistics and known else None
        return cls(np.concatenate(blocks, axis=2), parameters, divergences, faults, caveat)


@explains_bad_arguments
class Diagnostics:
    """Convergence of one or more fits.

    Attributes:
        table: One row for each parameter, as in diagnostics.csv.
        overview: One row for each fit, with the multivariate Gelman-Rubin and the divergences.
        problems: Why the draws should not be trusted; empty if they pass.
        converged: Whether there are no problems.
    """

    def __init__(self, chains: Mapping[str, Chains]) -> None:
        self.chains = dict(chains)

    @cached_property
    def table(self) -> pd.DataFrame:
        if not self.chains:
            return pd.DataFrame(columns=["fit", "parameter", *_COLUMNS])
        return pd.concat(self._tables.values(), ignore_index=True)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: _table(name, chains) for name, chains in self.chains.items()}

    @cached_property
    def _problems(self) -> dict[str, list[str]]:
        return {name: _problems(self._tables[name], own) for name, own in self.chains.items()}

    @property
    def problems(self) -> list[str]:
        return [f"{name}: {fault}" for name, own in self._problems.items() for fault in own]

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
                    chains.values[..., np.ptp(chains.values, axis=(0, 1)) > 0]
                ),
                "max_rhat": self._tables[name]["rhat"].max(),
                "min_ess": self._tables[name][["ess_bulk", "ess_tail"]].min(axis=None),
                "divergences": chains.divergences,
                "converged": not self._problems[name],
            }
            for name, chains in self.chains.items()
        )

    @classmethod
    def join(cls, parts: Mapping[str, "Diagnostics"]) -> "Diagnostics":
        """Several fits' diagnostics under new names, without computing any again."""
        joined = cls({})
        tables = {}
        for prefix, part in parts.items():
            for own, chains in part.chains.items():
                name = prefix if len(part.chains) == 1 else f"{prefix}: {own}"
                joined.chains[name], tables[name] = chains, part._tables[own].assign(fit=name)
        joined.__dict__["_tables"] = tables
        return joined

    def plot(self, kind: str = "gelman_rubin") -> "Plot":
        """Every parameter against the 1.1 line, or the worst ones' "shrink" or "trace" plots."""
        from epidraws.inference import plots

        require_choice("plot", kind, PLOT_KINDS)
        table = self.table
        if kind == "gelman_rubin":
            return plots.gelman_rubin_plot(table, GELMAN_RUBIN_LIMIT)
        worst = table.dropna(subset="ess_bulk").sort_values("gelman_rubin", ascending=False)
        series = {}
        for row in worst.head(_SHOWN_IN_PANELS).sort_index().itertuples():
            chains = self.chains[row.fit]
            title = row.parameter if len(self.chains) == 1 else f"{row.fit}\n{row.parameter}"
            series[title] = chains.values[..., chains.parameters.index(row.parameter)]
        if kind == "trace":
            return plots.trace_plot(series)
        curves = {title: _shrinking(values) for title, values in series.items()}
        return plots.shrink_plot(curves, GELMAN_RUBIN_LIMIT)

    @property
    def caveat(self) -> str:
        return " ".join(dict.fromkeys(own.caveat for own in self.chains.values())).strip()

    def _verdict(self) -> str:
        return "Converged." if self.converged else "NOT CONVERGED. " + " ".join(self.problems)

    def __repr__(self) -> str:
        return f"{self._verdict()}\n{self.overview.round(3).to_string(index=False)}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(self._verdict())}</p>{self.overview.round(3).to_html(index=False)}"


def _table(name: str, chains: Chains) -> pd.DataFrame:
    columns = np.full((5, len(chains.parameters)), np.nan)
    usable = np.isfinite(chains.values).all(axis=(0, 1)) & (np.ptp(chains.values, axis=(0, 1)) > 0)
    if usable.any():
        values = chains.values[..., usable]
        columns[:, usable] = [*gelman_rubin(values), *rank_diagnostics(values)]
    columns[3:] = np.minimum(columns[3:], chains.most_effective)
    named = dict(zip(_COLUMNS, columns, strict=True))
    return pd.DataFrame({"fit": name, "parameter": chains.parameters, **named})


def _problems(table: pd.DataFrame, chains: Chains) -> list[str]:
    """Rank R-hat decides: it is stricter than 1.1, and heavy tails do not set it off."""
    found = list(chains.faults)
    finite = np.isfinite(chains.values)
    if (broken := finite.any(axis=(0, 1)) & ~finite.all(axis=(0, 1))).any():
        found.append(f"{chains.parameters[broken.argmax()]} has draws that are not finite.")
    if table["ess_bulk"].isna().all():
        return [*found, "No parameter varies between draws."]
    if len(chains.values) < 2:
        found.append("One chain cannot show convergence. Run two or more.")
    if (high := table[table["rhat"] > RHAT_LIMIT]).size:
        worst = high.loc[high["rhat"].idxmax()]
        found.append(
            f"R-hat is over {RHAT_LIMIT} for {len(high)} of {len(table)} parameters, at worst "
            f"{worst['rhat']:.3f} for {worst['parameter']}. Raise draws and warmup."
        )
    effective = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if effective.min() < LEAST_EFFECTIVE_DRAWS:
        found.append(
            f"{table['parameter'][effective.idxmin()]} has {effective.min():.0f} effective draws, "
            f"under {LEAST_EFFECTIVE_DRAWS}. Raise draws."
        )
    if chains.divergences:
        found.append(f"{chains.divergences} draws diverged. Raise target_accept, up to 0.999.")
    return found


def _shrinking(values: np.ndarray) -> np.ndarray:
    """Rows of length, estimate and upper limit, from ever longer starts of the chains."""
    lengths = np.unique(np.linspace(min(50, values.shape[1] // 2), values.shape[1], 40).astype(int))
    return np.array([[n, *np.ravel(gelman_rubin(values[:, :n, None]))] for n in lengths])
