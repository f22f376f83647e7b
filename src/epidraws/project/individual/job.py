"""A patient-level run, as work that threads or Dask can do a chunk at a time."""

from dataclasses import dataclass

from epidraws.project.individual.layout import Layout
from epidraws.project.individual.run import PatientTallies, Run
from epidraws.project.simulation.workers import Tallies, tally_array


@dataclass(frozen=True)
class PatientJob:
    """Simulates any range of units for any range of patients.

    Attributes:
        layout: The equations.
        run: The patients, draws and strategies.
        group_count: The number of groups of patients.
        years_by_patient: The length of the last axis of `PatientTallies.patient_events`.
    """

    layout: Layout
    run: Run
    group_count: int
    years_by_patient: int

    def empty_tallies(self, units: int, patients: int) -> PatientTallies:
        """Zeros, for this many units and patients."""
        strategies = len(self.run.years_treated)
        events = self.layout.history_count + 1
        outcomes, years = self.run.discounts.shape
        return PatientTallies(
            group_outcomes=tally_array(units, self.group_count, strategies, outcomes),
            group_events=tally_array(units, self.group_count, strategies, events, years),
            patient_outcomes=tally_array(patients, strategies, 2, outcomes),
            patient_events=tally_array(patients, strategies, events, self.years_by_patient),
        )

    def __call__(self, units: range, patients: range) -> Tallies:
        from epidraws.project.individual.kernel import simulate  # numba is slow to import.

        tallies = self.empty_tallies(len(units), len(patients))
        simulate(self.layout, self.run, units.start, patients.start, *tallies)
        unit_rows = slice(units.start, units.stop)
        patient_rows = slice(patients.start, patients.stop)
        return {
            "group_outcomes": (unit_rows, tallies.group_outcomes),
            "group_events": (unit_rows, tallies.group_events),
            "patient_outcomes": (patient_rows, tallies.patient_outcomes),
            "patient_events": (patient_rows, tallies.patient_events),
        }
