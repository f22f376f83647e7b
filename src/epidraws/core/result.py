"""What every result can do: summarise, tabulate, plot, save and export itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import require_choice
from epidraws.core.netcdf import write_netcdf
from epidraws.core.origins import Origin
from epidraws.core.paths import AnyPath
from epidraws.core.records import Notes
from epidraws.core.summaries import (
    SUMMARY_COLUMNS,
    format_number,
    join_summaries,
    summarise,
    with_caveat,
)
from epidraws.core.versions import package_versions

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

# Ends the name of a table or array with a row for each person, which no saved file or report holds.
BY_PERSON = "by_person"
_MOST_PRINTED_ROWS = 30

# For each kind of plot, the function that draws it. The main plot is first.
PlotMakers = dict[str, Callable[[], "Plot"]]
# What goes into a saved file: datasets by the name of their netCDF group, and a header for JSON.
SavedForm = tuple[dict[str, xr.Dataset], dict[str, Any]]
# The keywords of `Result.export`: a number of draws, a band, or one or more labels of a stratum.
ExportChoices = Mapping[str, Any]


@explains_bad_arguments
class Result(ABC):
    """A fit, a projection, a simulation or a decision.

    `result[name]` gives the draws of one of its `quantities`, as an `xarray.DataArray` that can be
    the input of another model.

    Example:
        >>> import epidraws as ed
        >>> onset = ed.inputs.sample({"rate": ed.inputs.Gamma(mean=0.1, se=0.01)}, seed=1)["rate"]
        >>> model = ed.Markov(["well", "ill"], rates={("well", "ill"): onset})
        >>> cost = ed.Outcome(states={"ill": 1000})
        >>> result = model.project("well", years=10, outcomes={"cost": cost})
        >>> result["cost"].dims
        ('draw',)
    """

    # The kind of file that it is saved as, which also decides the formats that it exports to.
    saved_as: ClassVar[str]

    @property
    @abstractmethod
    def name(self) -> str:
        """What reports and exports call it."""

    @property
    @abstractmethod
    def caveat(self) -> str:
        """The caveat that it was given, and those of the draws that it uses."""

    @property
    def origins(self) -> list[dict[str, Any]]:
        """The fits and samples whose draws went in, with their seeds and verdicts.

        Each is a dictionary. A fit's has the keys "fit", "seed" and "converged", and a sample from
        distributions has "sample" and "seed".
        """
        return [origin.as_dict() for origin in self._origins]

    @property
    @abstractmethod
    def quantities(self) -> list[str]:
        """The names that `result[...]` takes."""

    @abstractmethod
    def __getitem__(self, quantity: str) -> xr.DataArray:
        """The draws of one of `quantities`."""

    def summary(self, *quantities: str) -> pd.DataFrame:
        """Summarise the draws by their mean, sd and equal-tailed 95% interval.

        Args:
            quantities: Names among `quantities`. With none, the main ones are summarised.

        Returns:
            A row for each quantity and stratum. Its columns are `quantity`, `stratum`, `mean`,
            `sd`, `lower` and `upper`; then one for each dimension, such as `sex`; then `note`.

        Example:
            With `result` from the example of `Result`:

            >>> result.summary("final")[["state", "mean"]].round(2)
              state  mean
            0  well  0.37
            1   ill  0.63
        """
        return join_summaries(
            [
                summarise({name: self._draws_to_summarise(name)}, self._notes, self.caveat)
                for name in quantities or self._headline
            ]
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that it has beside its summary, such as a decision's ICERs.

        Returns:
            The tables by name. If the result has a caveat, each has it in a column `note`.

        Example:
            >>> import pandas as pd
            >>> import epidraws as ed
            >>> costs = pd.DataFrame({"usual care": [900, 1100], "drug": [2900, 3100]})
            >>> qalys = pd.DataFrame({"usual care": [5.0, 5.2], "drug": [5.1, 5.5]})
            >>> list(ed.Decision(costs, qalys).tables())
            ['icers', 'decision', 'acceptability', 'increments']
        """
        tables = self._extra_tables()
        return {name: with_caveat(table, self.caveat) for name, table in tables.items()}

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` takes."""
        return list(self._plots())

    def plot(self, kind: str | None = None) -> "Plot":
        """Draw one of its figures, with any caveat beneath.

        Args:
            kind: One of `plots`; by default the first.

        Returns:
            A matplotlib figure, which shows itself in a notebook and has `savefig`.

        Example:
            With `result` from the example of `Result`:

            >>> result.plots
            ['trace', 'diagram']
            >>> result.plot("trace").savefig("trace.png")
        """
        kind = self.plots[0] if kind is None else kind
        require_choice("plot", kind, self.plots)
        return self._plots()[kind]().labelled(self.caveat)

    def save(self, path: AnyPath) -> None:
        """Write a netCDF file that `epidraws.load` and xarray open. It holds no person's row.

        Args:
            path: The file, such as "result.nc". One that is there already is replaced.

        Example:
            With `result` from the example of `Result`:

            >>> result.save("result.nc")
            >>> ed.load("result.nc")["cost"].equals(result["cost"])
            True
        """
        groups, header = self._saved_form()
        write_netcdf(path, self.saved_as, groups, {"versions": package_versions(), **header})

    def export(self, folder: AnyPath, to: str | None = None, **selection: Any) -> list[Path]:
        """Write the draws, kept joint, for another tool, with a note on how to load them.

        Args:
            folder: Where the files go. Those of an earlier export in this format are replaced.
            to: The format. A projection's transition probabilities go to "csv", "parquet", "xlsx"
                or "treeage", and its whole model to "workbook", "hesim" or "heemod". A decision
                goes to "bcea", and any other result to "csv" or "parquet". The first is the
                default. A fit's chains also go to "coda" and "posterior".
            selection: `draws`, a number of evenly spaced draws or "all". A projection also takes
                `ages` and `years`, as a band such as "40-64"; labels by stratum, such as
                `sex="female"`; and for a workbook, its `decision`. A fit of rates is exported as
                transition probabilities if it has a `cycle_length`, in years or in words such as
                "1 month"; `states=("well", "ill")` then names the ends of its move.

        Returns:
            The paths of the files that were written.

        Example:
            With `result` from the example of `Result`:

            >>> [path.name for path in result.export("exported", to="csv", draws=100)]
            Exporting projection: 100 of 4,000 draws, 400 rows.
            ['about-csv.txt', 'amounts.csv', 'transitions.csv']
        """
        return self._export(folder, to, selection)

    def __repr__(self) -> str:
        table = self._printed_table().to_string(
            index=False, float_format=format_number, na_rep="", max_rows=_MOST_PRINTED_ROWS
        )
        return "\n".join([*filter(None, self._printed_heading()), table])

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        table = self._printed_table().to_html(
            index=False, float_format=format_number, na_rep="", max_rows=_MOST_PRINTED_ROWS
        )
        heading = "<br>".join(escape(line) for line in self._printed_heading() if line)
        return f"<p>{heading}</p>{table}"

    # Each kind of result must give the next five.

    @property
    @abstractmethod
    def _origins(self) -> list[Origin]:
        """The sources of its draws."""

    @abstractmethod
    def _printed_heading(self) -> list[str]:
        """The lines above its table when it is printed. Empty ones are left out."""

    @abstractmethod
    def _plots(self) -> PlotMakers:
        """Its figures. Nothing is drawn until one of the functions is called."""

    @abstractmethod
    def _saved_form(self) -> SavedForm:
        """All that its class needs to make it again from a file."""

    @abstractmethod
    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        """Describe itself in the terms of `export/contents.py`, and have that written."""

    # It may also replace any of these.

    @property
    def _headline(self) -> Sequence[str]:
        """The quantities that a summary shows by default."""
        return self.quantities

    @property
    def _notes(self) -> Notes:
        """Remarks on single rows of its summary."""
        return {}

    def _save_among_results(self, path: Path) -> None:
        """Write its file in a results folder."""
        self.save(path)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        """What `tables` gives, before the caveat is added."""
        return {}

    def _draws_to_summarise(self, quantity: str) -> xr.DataArray:
        """The draws whose mean and interval stand for a quantity."""
        return self[quantity]

    def _thinned(self, quantity: str, most_draws: int) -> xr.DataArray:
        """At most this many of a quantity's draws, evenly spaced."""
        draws = self[quantity]
        available = draws.sizes["draw"]
        return draws.isel(draw=evenly_spaced_positions(available, min(most_draws, available)))

    def _reported_draws(self) -> dict[str, xr.DataArray]:
        """The part of the main quantities that a notebook, a report or an export holds."""
        return {name: self[name] for name in self._headline}

    def _printed_table(self) -> pd.DataFrame:
        """The summary as it is printed, with a column of notes only if there are any."""
        table = summarise(self._reported_draws(), self._notes)
        return table[[*SUMMARY_COLUMNS, "note"] if table["note"].any() else SUMMARY_COLUMNS]
