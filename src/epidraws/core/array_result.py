"""A result that is a set of named arrays and tables: a simulation, a tree or a validation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.array import Draws, wrap_as_draws
from epidraws.core.draws.numbering import shared_draw_numbers, with_draw_numbers
from epidraws.core.draws.streams import stream_marks
from epidraws.core.errors import require_choice
from epidraws.core.origins import Origin
from epidraws.core.paths import file_stem
from epidraws.core.recorded_result import RecordedResult
from epidraws.core.records import Record, ResultRecord
from epidraws.core.result import BY_PERSON, SavedForm


@dataclass(frozen=True, kw_only=True)
class RunSettings(Record):
    """What fixes the random numbers of a run. A setting that the run does not have is None.

    Attributes:
        seed: The seed that was given or chosen.
        draws: How many draws of the parameters were simulated.
        size: The people who were simulated in each draw.
        replicates: How often each patient was simulated in each draw.
    """

    seed: int
    draws: int | None = None
    size: int | None = None
    replicates: int | None = None


@dataclass(frozen=True, kw_only=True)
class ArrayRecord(ResultRecord):
    """What an `ArrayResult` says of itself. A subclass adds the fields that its result needs.

    Attributes:
        origins: The sources of its inputs' draws.
        sampling: The settings of its random numbers, if it used any.
        draw_numbers: The numbers that its inputs' draws carried, if they did.
    """

    origins: list[Origin]
    sampling: RunSettings | None = None
    draw_numbers: list[int] | None = None


class ArrayResult(RecordedResult):
    """Arrays of draws and tables, with a record. A subclass adds its plots and its export.

    A subclass names its `kind` in its class statement, by which a saved file finds it again.

    Attributes:
        about: The record as a dictionary: `name`, `caveat`, `origins`, the `description`'s lines,
            the `headline` quantities, and whatever the kind of result adds.
    """

    saved_as = "outputs"
    kinds: ClassVar[dict[str, type["ArrayResult"]]] = {}
    kind: ClassVar[str]
    # The random streams of its inputs, once `_inherit_from` has been called.
    _stream_marks: Mapping[str, str] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        ArrayResult.kinds[kind] = cls

    def __init__(
        self,
        arrays: Mapping[str, xr.DataArray],
        tables: Mapping[str, pd.DataFrame],
        about: ArrayRecord | Mapping[str, Any],
    ) -> None:
        self._arrays = dict(arrays)
        self._tables = dict(tables)
        self.about = about.as_dict() if isinstance(about, ArrayRecord) else dict(about)

    @property
    def _record(self) -> ArrayRecord:
        return ArrayRecord.from_dict(self.about)

    def _inherit_from(self, inputs: Iterable[xr.DataArray]) -> Self:
        """Keep the random streams of the paired inputs, and any numbers that their draws carry."""
        inputs = list(inputs)
        self._stream_marks = stream_marks(inputs)
        if (numbers := shared_draw_numbers(inputs)) is not None:
            self._amend(replace(self._record, draw_numbers=numbers.tolist()))
        return self

    @property
    def _origins(self) -> list[Origin]:
        return self._record.origins

    @property
    def quantities(self) -> list[str]:
        return list(self._arrays)

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        return self._with_provenance(self._arrays[quantity], quantity)

    def _with_provenance(self, array: xr.DataArray, quantity: str) -> Draws:
        """A copy that knows the result's origins, caveat, random streams and draw numbers."""
        record = self._record
        marks: dict[str, str] = {}
        for origin in [*record.origins, Origin(caveat=record.caveat)]:
            marks |= origin.as_mark()
        marks |= self._stream_marks
        draws = wrap_as_draws(array.copy().rename(quantity).assign_attrs(marks))
        numbers = None if record.draw_numbers is None else np.array(record.draw_numbers)
        return with_draw_numbers(draws, numbers)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.copy() for name, table in self._tables.items()}

    def _printed_heading(self) -> list[str]:
        return [f"{self.name}: {self._record.description[0]}", self.caveat]

    def _saved_form(self) -> SavedForm:
        """Each array is a netCDF group, and the tables are in the header. Neither holds people."""
        saved_names = [name for name in self._arrays if not name.endswith(BY_PERSON)]
        # A quantity's name may not suit netCDF, and two may be alike once they are made safe.
        group_names = {
            name: f"{number}_{file_stem(name)}" for number, name in enumerate(saved_names)
        }
        groups = {
            group_name: self._arrays[name].drop_attrs().to_dataset(name="values")
            for name, group_name in group_names.items()
        }
        tables = {
            name: table.to_dict("split", index=False)
            for name, table in self._tables.items()
            if name != BY_PERSON
        }
        return groups, {**self.about, "kind": self.kind, "arrays": group_names, "tables": tables}

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> "ArrayResult":
        """The result whose `_saved_form` this is, as the subclass that saved it."""
        require_choice("kind of result", header["kind"], cls.kinds)
        arrays = {name: groups[group]["values"] for name, group in header["arrays"].items()}
        tables = {name: pd.DataFrame(**parts) for name, parts in header["tables"].items()}
        return cls.kinds[header["kind"]](arrays, tables, header)
