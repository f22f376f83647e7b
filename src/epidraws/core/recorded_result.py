"""A result that describes itself by a record: a fit, a simulation, a tree or a validation."""

from abc import abstractmethod
from typing import Any

from epidraws.core.records import Notes, ResultRecord
from epidraws.core.result import Result


class RecordedResult(Result):
    """Its name, caveat, headline and notes are those of its record.

    Attributes:
        about: The record as a dictionary, which is what users see and what is saved.
    """

    about: dict[str, Any]

    @property
    @abstractmethod
    def _record(self) -> ResultRecord:
        """`about`, typed. It is read afresh each time, since users may change the dictionary."""

    def _amend(self, record: ResultRecord) -> None:
        """Take this record in place of its present one."""
        self.about.update(record.as_dict())

    @property
    def name(self) -> str:
        return self._record.name

    @property
    def caveat(self) -> str:
        return self._record.caveat

    @property
    def _headline(self) -> list[str]:
        return self._record.headline

    @property
    def _notes(self) -> Notes:
        return self._record.notes
