"""Deciding whether a column's decimal mark is a point or a comma, where the user has not said."""

from collections.abc import Sequence

import pandas as pd

from epidraws.data.numbers import proven_decimal_marks, reads_either_way


def find_decimal_mark(
    texts: Sequence[str], top_of_table: pd.DataFrame, delimiter: str, whole: bool
) -> str | None:
    """A column's decimal mark, or None if a cell such as "1,234" leaves it open.

    The evidence is taken in turn from the column itself, from the rest of the table, from the
    file's delimiter, and from the knowledge that the numbers are whole.

    Args:
        texts: The column's distinct cells.
        top_of_table: The first rows of every column.
        delimiter: That of the file, or "" if it has none.
        whole: Whether the column should hold whole numbers.
    """
    # Files are delimited by semicolons where the comma is the decimal mark.
    comma_is_customary = delimiter == ";"
    proven_in_column = proven_decimal_marks(texts)
    if len(proven_in_column) == 1:
        return proven_in_column.pop()
    if proven_in_column:  # The cells disagree, and those that go against custom will be refused.
        return "," if comma_is_customary else "."

    ambiguous = [text for text in texts if reads_either_way(text)]
    if not ambiguous:
        return "."
    other_cells = {cell for cell in top_of_table.to_numpy().ravel() if isinstance(cell, str)}
    proven_in_table = proven_decimal_marks(other_cells)
    # Another column may hold "3,4" as a list or "1.1" as a name, so it cannot overrule custom.
    against_custom = {",": ",", ";": "."}.get(delimiter)
    if len(proven_in_table) == 1 and proven_in_table != {against_custom}:
        return proven_in_table.pop()

    has_comma = any("," in text for text in ambiguous)
    if not has_comma and not comma_is_customary and proven_in_table != {","}:
        return "."
    # In a whole number the mark separates thousands, unless it is the customary decimal mark and
    # only zeros follow it: "12.000" may then be twelve.
    has_customary_mark = has_comma == comma_is_customary
    may_be_padded = has_customary_mark and all(text.endswith("000") for text in ambiguous)
    if whole and not may_be_padded:
        return "." if has_comma else ","
    return None
