"""The cohort model as a workbook of live formulas.

Every formula is a `Term` (`terms`), which holds both its text and its value. So a cell's stored
value is that of its own formula, and the finished totals can be set against the engine's before
anything is written.

1. A study or a projection states its inputs, and the arithmetic on them, as labelled `arrays` of
   terms. The cohort engine puts those on its grid, and gives the `description`.
2. `lookups` finds the distinct sets of transitions and amounts that the cohorts meet.
3. `inputs`, `transitions`, `exponential`, `trace`, `results`, `psa` and `about` each lay out their
   sheets, as the tables of `sheets`.
4. `book` takes those steps in turn, and `writing` hands the sheets to XlsxWriter.
"""
