"""The result of a simulation, with parameter uncertainty and Monte Carlo error kept apart."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.draws.array import NOISE_SHARE, with_noise, wrap_as_draws
from epidraws.core.draws.noise import each_without_noise, share_of_noise
from epidraws.core.errors import require_choice
from epidraws.core.files import AnyPath
from epidraws.core.origins import caveat_mark
from epidraws.core.result import BY_PERSON, ExportChoices, PlotMakers
from epidraws.core.summaries import SUMMARY_COLUMNS, error_of_mean, summarise

INCREMENTAL = "incremental_"
_NOISE = "noise of "
_NOISE_SAMPLE = "noise of each draw of "
_MOSTLY_NOISE = 0.5


@explains_bad_arguments
class Simulation(ArrayResult, kind="simulation"):
    """Draws of what happened to simulated people.

    A draw's mean over its lifetimes holds both parameter uncertainty and Monte Carlo noise.
    `result[name]` gives the draws as simulated, joint with each other and with the inputs. They
    carry a measure of their noise, which summaries and a `Decision` take out of their spread.
    `uncertainty()` states the size of each part.
    """

    @classmethod
    def of(
        cls,
        batches: Mapping[str, xr.DataArray],
        sizes: np.ndarray,
        compared: Sequence[str],
        about: Mapping[str, Any],
        by_person: Mapping[str, Any] | None = None,
    ) -> Self:
        """From estimates by (draw, batch, ...), with the batches' sizes.

        The `compared` quantities also get their increments over the first strategy.
        """
        batches, about = dict(batches), dict(about)
        for name in compared:
            if batches[name].sizes.get("strategy", 1) > 1:
                batches[INCREMENTAL + name] = increments(batches[name])
                about["headline"] = about["headline"] + [INCREMENTAL + name] * (
                    name in about["headline"]
                )
        arrays, weights = {}, sizes / sizes.sum()
        for name, value in batches.items():
            own = value.transpose("draw", ..., "batch")
            mean = own.isel(batch=0, drop=True).copy(data=own.values @ weights)
            spread = (own.values - mean.values[..., None]) ** 2 @ weights / (len(sizes) - 1)
            arrays[name] = mean if len(mean) > 1 else mean.isel(draw=0, drop=True)
            arrays[_NOISE + name] = mean.isel(draw=0, drop=True).copy(data=spread.mean(axis=0))
            if len(mean) > 1:
                arrays[_NOISE_SAMPLE + name] = mean.copy(data=own.values @ _contrast(weights))
        personal = by_person or {}
        arrays |= {name: own for name, own in personal.items() if name != BY_PERSON}
        result = cls(
            arrays, {name: own for name, own in personal.items() if name == BY_PERSON}, about
        )
        table = result._tables["uncertainty"] = result.uncertainty()
        result.about["notes"] = {
            name: {
                row.stratum: f"Monte Carlo error {row.mcse:.2g}. {row.note}".strip()
                for row in rows.itertuples()
            }
            for name, rows in table.groupby("quantity")
        }
        return result

    @property
    def quantities(self) -> list[str]:
        return [name for name in self._arrays if not name.startswith(_NOISE)]

    def unadjusted(self, quantity: str) -> xr.DataArray:
        """Each draw's mean over its own lifetimes, Monte Carlo noise included, as `[]` gives it."""
        return self[quantity]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        value = super().__getitem__(quantity)
        if "draw" not in value.dims:
            return value
        # Strategies share their noise, so a difference has its own share of it.
        is_compared = INCREMENTAL + quantity in self._arrays
        share = self._noise_share(INCREMENTAL + quantity if is_compared else quantity)
        value.attrs[NOISE_SHARE] = float(share.max())
        if is_compared and share.max() > _MOSTLY_NOISE:
            caveat = (
                f"Noise is most of the spread of some differences in {quantity}, so their "
                "uncertainty is rough."
            )
            value.attrs |= caveat_mark(caveat)
        sample = self._arrays.get(_NOISE_SAMPLE + quantity)  # Older saved files have none.
        return with_noise(value, None if sample is None else sample.values)

    def _draws_to_summarise(self, quantity: str) -> xr.DataArray:
        value = self[quantity]
        if "draw" not in value.dims:
            return value
        adjusted = self._without_noise(quantity)
        if INCREMENTAL + quantity in self._arrays:
            axis = value.get_axis_num("strategy")
            first = adjusted.take([0], axis)
            gains = self._without_noise(INCREMENTAL + quantity)
            adjusted = np.concatenate([first, first + gains], axis)
        return value.copy(data=adjusted)

    def _printed_table(self) -> pd.DataFrame:
        shown = {name: self._draws_to_summarise(name) for name in self._headline}
        return summarise(shown, self._notes)[[*SUMMARY_COLUMNS, "note"]]

    def _noise_share(self, quantity: str) -> np.ndarray:
        return share_of_noise(self._arrays[quantity].values, self._arrays[_NOISE + quantity].values)

    def _without_noise(self, quantity: str) -> np.ndarray:
        noise = self._arrays[_NOISE + quantity].values
        return each_without_noise(self._arrays[quantity].values, noise)

    def noise(self, quantity: str) -> xr.DataArray:
        """The sd that the simulated people's chance gives to one unadjusted draw."""
        require_choice(
            "quantity", quantity, [own for own in self._arrays if _NOISE + own in self._arrays]
        )
        return wrap_as_draws(self._arrays[_NOISE + quantity] ** 0.5)

    def mcse(self, quantity: str) -> xr.DataArray:
        """The standard error of the mean, from having only so many people and so many draws."""
        noise, value = self.noise(quantity), self._arrays[quantity]
        if "draw" not in value.dims:
            return noise
        # Draws from a fit may be correlated, which batch means allow for.
        return np.maximum(noise / len(value) ** 0.5, error_of_mean(value.values))  # type: ignore[return-value]

    def uncertainty(self, *quantities: str) -> pd.DataFrame:
        """The sd due to the parameters, the noise in one draw, and the error of the mean."""
        tables = []
        for name in quantities or self._headline:
            table = summarise({name: self._draws_to_summarise(name)})[
                ["quantity", "stratum", "mean", "sd"]
            ]
            estimated = ~np.isnan(errors := self.mcse(name).values.ravel())
            draws = self._arrays[name].sizes.get("draw", 1)
            share = self._noise_share(name).ravel() if draws > 1 else np.zeros(len(errors))
            unclear = "Noise is most of the draws' spread, so the interval is rough."
            tables.append(
                table.rename(columns={"sd": "parameter_sd"}).assign(
                    noise_in_a_draw=self.noise(name).values.ravel()[estimated],
                    mcse=errors[estimated],
                    note=np.where(share[estimated] > _MOSTLY_NOISE, unclear, ""),
                )
            )
        return pd.concat(tables, ignore_index=True)

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import curve_plot

        def draw(quantity: str, select: Mapping[str, Any], **options: Any) -> Any:
            return curve_plot(self._draws_to_summarise(quantity).sel(select, drop=True), **options)

        return {kind: partial(draw, **own) for kind, own in self.about["plots"].items()}


def _contrast(weights: np.ndarray) -> np.ndarray:
    """Weights on the batches that give a fresh sample of the noise in their weighted mean.

    The means of two halves differ by noise alone. With shares a and 1 - a of the people, that
    difference times sqrt(a (1 - a)) has the variance of the noise in the whole.
    """
    in_first = np.arange(len(weights)) < len(weights) // 2
    first = weights[in_first].sum()
    return weights / np.where(in_first, first, first - 1) * np.sqrt(first * (1 - first))


def increments(value: xr.DataArray) -> xr.DataArray:
    return value.isel(strategy=slice(1, None)) - value.isel(strategy=0, drop=True)
