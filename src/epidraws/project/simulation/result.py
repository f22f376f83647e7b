"""The result of a simulation, with parameter uncertainty and Monte Carlo error kept apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import ArrayResult
from epidraws.core.draws.array import NOISE_SHARE, with_noise, wrap_as_draws
from epidraws.core.draws.noise import each_without_noise, share_of_noise
from epidraws.core.errors import require_choice
from epidraws.core.origins import caveat_mark
from epidraws.core.paths import AnyPath
from epidraws.core.records import Notes
from epidraws.core.result import BY_PERSON, ExportChoices, PlotMakers
from epidraws.core.summaries import SUMMARY_COLUMNS, monte_carlo_error, summarise
from epidraws.project.simulation.batches import increments, pool_batches
from epidraws.project.simulation.record import CurvePlot, SimulationRecord

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

# Before a quantity's name, these name the arrays that go with it. Saved files hold these names.
INCREMENTAL = "incremental_"
_NOISE_VARIANCE = "noise of "
_NOISE_SAMPLE = "noise of each draw of "
# Where noise is more than this share of the draws' variance, the user is told.
_MOSTLY_NOISE = 0.5


@explains_bad_arguments
class Simulation(ArrayResult, kind="simulation"):
    """Draws of what happened to simulated people.

    A draw's mean over its lifetimes holds both parameter uncertainty and Monte Carlo noise, so

        variance between draws = variance due to the parameters + variance of the noise.

    Each draw's lifetimes are run in batches, whose spread measures the noise. `result[name]` gives
    the draws as simulated, joint with each other and with the inputs. They carry a measure of their
    noise, which summaries and a `Decision` take out of their spread. `uncertainty()` states the
    size of each part.

    Example:
        >>> import epidraws as ed
        >>> prior = ed.inputs.Gamma(mean=0.1, se=0.01)
        >>> rate = ed.inputs.sample({"rate": prior}, seed=1, draws=200)["rate"]
        >>> model = ed.Markov(["alive", "dead"], rates={("alive", "dead"): rate})
        >>> qalys = ed.Outcome(states={"alive": 0.79})
        >>> cohort = model.project("alive", years=10, outcomes={"qalys": qalys})
        >>> result = cohort.simulate(1000, seed=1, progress=False)
        >>> result.summary("qalys")[["quantity", "mean", "sd"]].round(1)
          quantity  mean   sd
        0    qalys   5.0  0.2
    """

    @classmethod
    def of(
        cls,
        batches: Mapping[str, xr.DataArray],
        batch_sizes: np.ndarray,
        compared: Sequence[str],
        record: SimulationRecord,
        person_table: pd.DataFrame | None = None,
        person_arrays: Mapping[str, xr.DataArray] | None = None,
    ) -> Self:
        """Pool an engine's batches into a result.

        Args:
            batches: Each quantity's estimates, as (draw, batch, ...).
            batch_sizes: Numbers in proportion to the lifetimes in each batch.
            compared: The quantities that also get their increments over the first strategy.
            record: What the result says of itself. Its increments and notes are added here.
            person_table: A table with rows for single people, which is never saved.
            person_arrays: Likewise arrays, whose names end in "by_person".
        """
        batches = dict(batches)
        headline = list(record.headline)
        for name in compared:
            if batches[name].sizes.get("strategy", 1) > 1:
                batches[INCREMENTAL + name] = increments(batches[name])
                if name in headline:
                    headline.append(INCREMENTAL + name)
        arrays = {}
        for name, estimates in batches.items():
            pooled = pool_batches(estimates, batch_sizes)
            arrays[name] = pooled.mean
            arrays[_NOISE_VARIANCE + name] = pooled.noise_variance
            if pooled.noise_sample is not None:
                arrays[_NOISE_SAMPLE + name] = pooled.noise_sample
        arrays.update(person_arrays or {})
        tables = {} if person_table is None else {BY_PERSON: person_table}
        result = cls(arrays, tables, replace(record, headline=headline))
        uncertainty = result.uncertainty()
        result._tables["uncertainty"] = uncertainty
        result._amend(replace(result._record, notes=_notes_on_errors(uncertainty)))
        return result

    @property
    def _record(self) -> SimulationRecord:
        return SimulationRecord.from_dict(self.about)

    @property
    def quantities(self) -> list[str]:
        noise_arrays = (_NOISE_VARIANCE, _NOISE_SAMPLE)
        return [name for name in self._arrays if not name.startswith(noise_arrays)]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        draws = super().__getitem__(quantity)
        if "draw" not in draws.dims:
            return draws
        # Strategies share their noise, so a difference has a share of noise unlike either's.
        is_compared = INCREMENTAL + quantity in self._arrays
        noise_share = self._noise_share(INCREMENTAL + quantity if is_compared else quantity)
        draws.attrs[NOISE_SHARE] = float(noise_share.max())
        if is_compared and noise_share.max() > _MOSTLY_NOISE:
            draws.attrs |= caveat_mark(
                f"Noise is most of the spread of some differences in {quantity}, so their "
                "uncertainty is rough."
            )
        sample = self._arrays.get(_NOISE_SAMPLE + quantity)  # Older saved files have none.
        marked: xr.DataArray = with_noise(draws, None if sample is None else sample.values)
        return marked

    def unadjusted(self, quantity: str) -> xr.DataArray:
        """Give each draw's mean over its lifetimes, Monte Carlo noise included, as `[]` does.

        Args:
            quantity: One of `quantities`.

        Returns:
            The draws as simulated. They spread more widely than `summary` reports.

        Example:
            With `result` from the example of `Simulation`:

            >>> result.unadjusted("qalys").shape
            (200,)
        """
        return self[quantity]

    def noise(self, quantity: str) -> xr.DataArray:
        """Give the standard deviation that the simulated people's luck adds to one draw.

        It is estimated by batch means, and falls as the square root of the lifetimes in a draw.

        Args:
            quantity: One of `quantities`, other than one by person.

        Returns:
            A standard deviation for each stratum, in the quantity's units.

        Example:
            With `result` from the example of `Simulation`:

            >>> round(result.noise("qalys").item(), 1)
            0.1
        """
        with_batches = [name for name in self._arrays if _NOISE_VARIANCE + name in self._arrays]
        require_choice("quantity", quantity, with_batches)
        noise_sd: xr.DataArray = wrap_as_draws(self._arrays[_NOISE_VARIANCE + quantity] ** 0.5)
        return noise_sd

    def mcse(self, quantity: str) -> xr.DataArray:
        """Give the Monte Carlo standard error of the mean, from both the people and the draws.

        It is the standard error of the mean of the draws, by batch means, but never less than
        noise / sqrt(draws). With no draws of the parameters it is the noise.

        Args:
            quantity: One of `quantities`, other than one by person.

        Returns:
            A standard error for each stratum, in the quantity's units.

        Example:
            With `result` from the example of `Simulation`:

            >>> result.mcse("qalys").item() < 0.05
            True
        """
        noise = self.noise(quantity)
        draws = self._arrays[quantity]
        if "draw" not in draws.dims:
            return noise
        from_noise_alone = noise / len(draws) ** 0.5
        # Draws from a fit may be correlated, which batch means allow for.
        from_draws = monte_carlo_error(draws.values)
        error: xr.DataArray = np.maximum(from_noise_alone, from_draws)
        return error

    def uncertainty(self, *quantities: str) -> pd.DataFrame:
        """Set parameter uncertainty beside the noise in one draw and the error of the mean.

        Args:
            quantities: Names among `quantities`. With none, the main ones are given.

        Returns:
            A row for each `quantity` and `stratum`, with its `mean`; `parameter_sd`, the spread of
            the draws without their noise; `noise_in_a_draw`, as `noise` gives it; `mcse`; and a
            `note` where noise is over half of the draws' variance, so that more people are needed.

        Example:
            With `result` from the example of `Simulation`:

            >>> result.uncertainty("qalys")[["mean", "parameter_sd", "noise_in_a_draw"]].round(1)
               mean  parameter_sd  noise_in_a_draw
            0   5.0           0.2              0.1
        """
        tables = [self._uncertainty_of(name) for name in quantities or self._headline]
        return pd.concat(tables, ignore_index=True)

    def _uncertainty_of(self, quantity: str) -> pd.DataFrame:
        summary = summarise({quantity: self._draws_to_summarise(quantity)})
        table = summary[["quantity", "stratum", "mean", "sd"]]
        errors = self.mcse(quantity).values.ravel()
        # A stratum with nobody in it is NaN, and has no row in a summary.
        has_row = ~np.isnan(errors)
        if self._arrays[quantity].sizes.get("draw", 1) > 1:
            noise_share = self._noise_share(quantity).ravel()
        else:
            noise_share = np.zeros(len(errors))
        rough = "Noise is most of the draws' spread, so the interval is rough."
        return table.rename(columns={"sd": "parameter_sd"}).assign(
            noise_in_a_draw=self.noise(quantity).values.ravel()[has_row],
            mcse=errors[has_row],
            note=np.where(noise_share[has_row] > _MOSTLY_NOISE, rough, ""),
        )

    def _draws_to_summarise(self, quantity: str) -> xr.DataArray:
        """The draws, shrunk towards their mean until only the parameters' spread is left."""
        draws = self[quantity]
        if "draw" not in draws.dims:
            return draws
        adjusted = self._without_noise(quantity)
        if INCREMENTAL + quantity in self._arrays:
            # Each strategy is the comparator plus its increment, so that the two summaries agree.
            axis = draws.get_axis_num("strategy")
            comparator = adjusted.take([0], axis)
            gains = self._without_noise(INCREMENTAL + quantity)
            adjusted = np.concatenate([comparator, comparator + gains], axis)
        return draws.copy(data=adjusted)

    def _noise_share(self, quantity: str) -> np.ndarray:
        """For each stratum, the share of the variance between draws that is noise."""
        noise_variance = self._arrays[_NOISE_VARIANCE + quantity].values
        return share_of_noise(self._arrays[quantity].values, noise_variance)

    def _without_noise(self, quantity: str) -> np.ndarray:
        noise_variance = self._arrays[_NOISE_VARIANCE + quantity].values
        return each_without_noise(self._arrays[quantity].values, noise_variance)

    def _printed_table(self) -> pd.DataFrame:
        shown = {name: self._draws_to_summarise(name) for name in self._headline}
        return summarise(shown, self._notes)[[*SUMMARY_COLUMNS, "note"]]

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        return {kind: partial(self._draw_curves, plot) for kind, plot in self._record.plots.items()}

    def _draw_curves(self, plot: CurvePlot) -> "Plot":
        from epidraws.core.plots.curves import curve_plot

        curves = self._draws_to_summarise(plot.quantity).sel(plot.select, drop=True)
        return curve_plot(curves, along=plot.along, lines=plot.lines, x=plot.x, y=plot.y)


def _notes_on_errors(uncertainty: pd.DataFrame) -> Notes:
    """The Monte Carlo error of each row of that table, in words, for the summary."""
    notes = {}
    for quantity, rows in uncertainty.groupby("quantity"):
        notes[str(quantity)] = {
            str(row.stratum): f"Monte Carlo error {row.mcse:.2g}. {row.note}".strip()
            for row in rows.itertuples()
        }
    return notes
