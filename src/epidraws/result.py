"""The verbs that every result shares, and a result that is made of arrays and tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.arguments import explains_bad_arguments
from epidraws.draws.array import Draws, as_ours
from epidraws.draws.numbering import shared_numbers, with_numbers
from epidraws.draws.streams import stream_marks
from epidraws.errors import require_choice
from epidraws.export import export
from epidraws.files import AnyPath, file_stem, package_versions
from epidraws.netcdf import write_netcdf
from epidraws.origins import mark
from epidraws.summaries import SUMMARY_COLUMNS, join_summaries, summarise, with_caveat

if TYPE_CHECKING:
    from epidraws.plots.style import Plot

# Ends the name of a table or array with a row for each person, which no saved file or report holds.
BY_PERSON = "by_person"

Plots = dict[str, Callable[[], "Plot"]]
Notes = Mapping[str, Mapping[str, str]]
Stored = tuple[dict[str, xr.Dataset], dict[str, Any]]


@explains_bad_arguments
class Result(ABC):
    """A fit, a projection, a simulation or a decision. `result[name]` gives a quantity's draws."""

    saved_as: ClassVar[str]

    @property
    @abstractmethod
    def name(self) -> str:
        """What reports and exports call it."""

    @property
    @abstractmethod
    def caveat(self) -> str:
        """Its own caveat, and those of the draws that it uses."""

    @property
    @abstractmethod
    def origins(self) -> list[dict[str, Any]]:
        """The fits and samples whose draws went in, with their seeds and verdicts."""

    @property
    @abstractmethod
    def quantities(self) -> list[str]:
        """The names that `result[...]` takes."""

    @abstractmethod
    def __getitem__(self, quantity: str) -> xr.DataArray: ...

    def summary(self, *quantities: str) -> pd.DataFrame:
        """Mean, sd and equal-tailed 95% interval, of the main quantities or of those named."""
        chosen = quantities or self._headline
        return join_summaries(
            [summarise({own: self._summarised(own)}, self._notes, self.caveat) for own in chosen]
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Further tables, by name. Each has any caveat in a column `note`."""
        return {name: with_caveat(own, self.caveat) for name, own in self._own_tables().items()}

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _summarised(self, quantity: str) -> xr.DataArray:
        """The draws whose mean and interval stand for a quantity."""
        return self[quantity]

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` takes."""
        return list(self._plots())

    def plot(self, kind: str | None = None) -> "Plot":
        """The main figure, or one of `plots`."""
        kind = self.plots[0] if kind is None else kind
        require_choice("plot", kind, self.plots)
        return self._plots()[kind]().labelled(self.caveat)

    def save(self, path: AnyPath) -> None:
        """Write a netCDF file that `epidraws.load` and xarray open."""
        groups, about = self._stored()
        write_netcdf(path, self.saved_as, groups, {"versions": package_versions(), **about})

    def export(self, folder: AnyPath, to: str | None = None, **selection: Any) -> list[Path]:
        """Write the draws, kept joint, for another tool. See docs/exports.md.

        Args:
            folder: Where the files go.
            to: The format; by default "csv", or "bcea" for a decision.
            selection: `draws`, a number or "all". A projection also takes `ages` and `years`, as
                a band such as "40-64", and labels by stratum, such as `sex="female"`.
        """
        return export(self, folder, to, **selection)

    @property
    def _headline(self) -> Sequence[str]:
        return self.quantities

    @property
    def _notes(self) -> Notes:
        return {}

    def _shown(self) -> dict[str, xr.DataArray]:
        """The part of the main quantities that a notebook, a report or an export holds."""
        return {name: self[name] for name in self._headline}

    def _brief(self) -> pd.DataFrame:
        table = summarise(self._shown(), self._notes)
        return table[[*SUMMARY_COLUMNS, *(["note"] if table["note"].any() else [])]]

    @abstractmethod
    def _heading(self) -> list[str]: ...

    @abstractmethod
    def _plots(self) -> Plots: ...

    @abstractmethod
    def _stored(self) -> Stored: ...

    def __repr__(self) -> str:
        table = self._brief().to_string(index=False, float_format=shortly, na_rep="", max_rows=30)
        return "\n".join([*filter(None, self._heading()), table])

    def _repr_html_(self) -> str:
        table = self._brief().to_html(index=False, float_format=shortly, na_rep="", max_rows=30)
        return f"<p>{'<br>'.join(map(escape, filter(None, self._heading())))}</p>{table}"


def shortly(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


class Outputs(Result):
    """Arrays of draws and tables, with a description. A subclass adds its plots.

    Attributes:
        about: `name`, `caveat`, `origins`, the `description`'s lines and the `headline`
            quantities; and whatever else the subclass needs.
    """

    saved_as = "outputs"
    kinds: ClassVar[dict[str, type["Outputs"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Outputs.kinds[kind] = kind, cls

    def __init__(
        self,
        arrays: Mapping[str, xr.DataArray],
        tables: Mapping[str, pd.DataFrame],
        about: Mapping[str, Any],
    ) -> None:
        self._arrays, self._tables, self.about = dict(arrays), dict(tables), dict(about)
        self._streams: dict[str, str] = {}

    def _inherit(self, inputs: Iterable[xr.DataArray]) -> Self:
        """Keep the random streams of the paired inputs, and any numbers that their draws carry."""
        inputs = list(inputs)
        self._streams = stream_marks(inputs)
        if (numbers := shared_numbers(inputs)) is not None:
            self.about["draw_numbers"] = numbers.tolist()
        return self

    @property
    def name(self) -> str:
        return self.about["name"]

    @property
    def caveat(self) -> str:
        return self.about["caveat"]

    @property
    def origins(self) -> list[dict[str, Any]]:
        return self.about["origins"]

    @property
    def quantities(self) -> list[str]:
        return list(self._arrays)

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        return self._marked(self._arrays[quantity], quantity)

    def _marked(self, value: xr.DataArray, quantity: str) -> Draws:
        origins = [*self.origins, {"caveat": self.caveat}]
        marks = {key: text for own in origins for key, text in mark(own).items()}
        marked = as_ours(value.copy().rename(quantity).assign_attrs(marks | self._streams))
        numbers = self.about.get("draw_numbers")
        return with_numbers(marked, None if numbers is None else np.array(numbers))

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def _headline(self) -> Sequence[str]:
        return self.about["headline"]

    @property
    def _notes(self) -> Notes:
        return self.about.get("notes", {})

    def _heading(self) -> list[str]:
        return [f"{self.name}: {self.about['description'][0]}", self.caveat]

    def _stored(self) -> Stored:
        kept = [name for name in self._arrays if not name.endswith(BY_PERSON)]
        places = {name: f"{k}_{file_stem(name)}" for k, name in enumerate(kept)}
        groups = {
            place: self._arrays[name].drop_attrs().to_dataset(name="values")
            for name, place in places.items()
        }
        tables = {
            name: own.to_dict("split", index=False)
            for name, own in self._tables.items()
            if name != BY_PERSON
        }
        return groups, {**self.about, "kind": self.kind, "arrays": places, "tables": tables}

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> Self:
        require_choice("kind of result", about["kind"], cls.kinds)
        arrays = {name: groups[place]["values"] for name, place in about["arrays"].items()}
        tables = {name: pd.DataFrame(**own) for name, own in about["tables"].items()}
        return cls.kinds[about["kind"]](arrays, tables, about)  # type: ignore[return-value]
