"""What each analysis of a model gives."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, require_choice
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import format_number, with_caveat

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

_MOST_PRINTED_ROWS = 60


@explains_bad_arguments
class Analysis:
    """The findings, tables and figures of one analysis of a `Model`, such as a one-way analysis.

    Printing it shows its findings and its main table.

    Attributes:
        findings: What it shows, in sentences.
        caveat: Text that goes with all its numbers, such as "Some inputs are assumed.".

    Example:
        With `model` from the example of `Model`:

        >>> analysis = model.thresholds("price")
        >>> analysis.findings[-1]
        "'drug' is best below price = 1,911, and 'usual care' above it."
    """

    def __init__(
        self,
        findings: Sequence[str],
        tables: Mapping[str, pd.DataFrame],
        plots: PlotMakers | None = None,
        caveat: str = "",
    ) -> None:
        self.findings = [sentence for sentence in findings if sentence]
        self.caveat = caveat
        self._tables = dict(tables)
        self._plots = plots or {}

    @property
    def table(self) -> pd.DataFrame:
        """The first of `tables()`."""
        return next(iter(self.tables().values()))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give all its tables, which the method that made it describes.

        Returns:
            The tables by name. If there is a caveat, each has it in a column `note`.

        Example:
            With `model` from the example of `Model`:

            >>> list(model.one_way().tables())
            ['tornado', 'one_way']
        """
        return {
            name: with_caveat(table.copy(), self.caveat) for name, table in self._tables.items()
        }

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` takes."""
        return list(self._plots)

    def plot(self, kind: str | None = None) -> "Plot":
        """Draw one of its figures, with any caveat beneath.

        Args:
            kind: One of `plots`; by default the first.

        Returns:
            A matplotlib figure, which shows itself in a notebook and has `savefig`.

        Example:
            With `model` from the example of `Model`:

            >>> tornado = model.one_way()
            >>> tornado.plots
            ['icer', 'net_benefit']
            >>> tornado.plot("net_benefit").savefig("tornado.png")
        """
        if not self._plots:
            raise InputError("This analysis has no figure. See its table.")
        kind = self.plots[0] if kind is None else kind
        require_choice("plot", kind, self.plots)
        return self._plots[kind]().labelled(self.caveat)

    @property
    def _printed_table(self) -> pd.DataFrame:
        """The main table, without any column that is empty."""
        table = next(iter(self._tables.values()))
        return table.loc[:, (table.notna() & (table != "")).any()]

    def __repr__(self) -> str:
        table = self._printed_table.to_string(
            index=False, float_format=format_number, na_rep="", max_rows=_MOST_PRINTED_ROWS
        )
        return "\n".join([*self.findings, *filter(None, [self.caveat]), table])

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        table = self._printed_table.to_html(
            index=False, float_format=format_number, na_rep="", max_rows=_MOST_PRINTED_ROWS
        )
        heading = "<br>".join(escape(line) for line in [*self.findings, self.caveat] if line)
        return f"<p>{heading}</p>{table}"
