"""A system of risk equations: the order in which they are tried, and the variables they see."""

from pathlib import Path

from epidraws.core.errors import InputError
from epidraws.core.paths import as_path
from epidraws.data.files.text import read_settings
from epidraws.data.reader import TableLike, read_table
from epidraws.data.terms import parse_term
from epidraws.project.individual.coefficients import read_coefficients
from epidraws.project.individual.structure import CLOCKS, Structure, check_structure

# A patient's variables are numbered. The clocks come first, in the order of CLOCKS.
AGE, DURATION, YEAR = range(3)
# A risk factor with a path has three variables in a row, at these offsets: its value now, with any
# treatment; its untreated value last year; and its mean over the two preceding years.
PATH_SUFFIXES = ("", ".last", ".average")
NOW, LAST_YEAR, TWO_YEAR_MEAN = range(3)
VARIABLES_A_PATH = len(PATH_SUFFIXES)
# A history has four: whether its event has ever happened, has happened this year, or happened in
# an earlier year; and the age at which it did.
HISTORY_SUFFIXES = ("", ".this_year", ".earlier", ".age")
EVER, THIS_YEAR, EARLIER, AGE_AT_EVENT = range(4)
VARIABLES_A_HISTORY = len(HISTORY_SUFFIXES)


class Equations:
    """A structure from a TOML file, with its coefficients from a table.

    Attributes:
        structure: The file.
        table: The table of coefficients, for messages.
        coefficients: What was read from it.
        paths: The risk factors that change from year to year.
        shuffled_events: The events that are tried in a random order each year.
        events: Those, and then the ones that are tried after them, in the order of the file.
        histories: All that a patient can have a history of: the events, then the composite ones.
        complications: The events that are not deaths.
        variables: The names that terms may use: clocks, fixed columns, paths and histories.
        first_path_variable: The position among them of the first path's.
        first_history_variable: That of the first history's.
    """

    def __init__(self, file: Path, coefficients: TableLike | None) -> None:
        structure = read_settings(file, Structure)
        if coefficients is None:
            coefficients = file.parent / as_path(structure.coefficients)
        self.structure = structure
        self.table = read_table(coefficients)
        check_structure(structure, file.name)
        self.coefficients = read_coefficients(self.table, list(structure.equations))
        self.paths = structure.paths

        tried_last = [name for name in structure.events if self._is_tried_last(name)]
        for position, name in enumerate(tried_last):
            self._refuse_use_of_later_events(name, tried_last[position + 1 :], file.name)
        self.shuffled_events = [name for name in structure.events if name not in tried_last]
        self.events = [*self.shuffled_events, *tried_last]
        self.histories = [*self.events, *structure.any_of]
        self.complications = [name for name in self.events if not structure.equations[name].fatal]

        fixed_columns = [name for name in structure.columns if name not in (*CLOCKS, *self.paths)]
        self.variables = [*CLOCKS, *fixed_columns]
        self.first_path_variable = len(self.variables)
        self.variables += [name + suffix for name in self.paths for suffix in PATH_SUFFIXES]
        self.first_history_variable = len(self.variables)
        self.variables += [name + suffix for name in self.histories for suffix in HISTORY_SUFFIXES]

    def _is_tried_last(self, event: str) -> bool:
        """Whether it has a condition, or a term, that the year's other events may decide."""
        if self.structure.equations[event].when:
            return True
        return any(".this_year" in term for term in self.coefficients.terms_of(event))

    def _refuse_use_of_later_events(self, event: str, later: list[str], file_name: str) -> None:
        """An equation cannot know whether one that is tried after it has happened this year."""
        undecided = set(later)
        for composite, members in self.structure.any_of.items():
            if set(later) & set(members):
                undecided.add(composite)
        terms = self.coefficients.terms_of(event)
        in_terms = [piece.name for term in terms for piece in parse_term(term)]
        for variable in [*in_terms, *self.structure.equations[event].when]:
            if variable.partition(".")[0] in undecided and variable.endswith(".this_year"):
                raise InputError(
                    f"{event!r} uses {variable!r}. Put it after that event in {file_name}."
                )
