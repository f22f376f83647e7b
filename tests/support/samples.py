"""The look-alikes of publishers' files in ../shared/samples, and how each is to be read."""

import warnings

import numpy as np

import epidraws as ed
from epidraws.inputs import life_table, read_table, table_array

LIFE_TABLES = [
    "hmd_fltper_1x1.txt",
    "hmd_Mx_1x1.txt",
    "ons_life_tables.xlsx",
    "nchs_life_table.xlsx",
    "who_gho_life_table.csv",
    "gbd_results.csv",
]
PATIENT_LISTS = [
    "patients_iso.csv",
    "patients_status12.csv",
    "patients.dta",
    "patients.sav",
    "patients.rds",
    "patients.xls",
    "patients.ods",
]
DRAWS = ["cmdstan/rates_1.csv", "draws_df.csv", "epidraws_posterior.csv"]
COUNTS = ["wonder_deaths.txt", "seerstat_rates.txt", "studies_total.csv"]
EVERY_SAMPLE = [*LIFE_TABLES, *COUNTS, *PATIENT_LISTS, *DRAWS]
DATES = {"entry": "entry", "exit": "exit", "birth": "birth"}


def event_value(sample):
    return 2 if "status12" in sample else "Dead"


def totals_by_group(estimator):
    """An incidence model's fewest events, most events and follow-up, by lower-case label."""
    totals = estimator._design.totals
    labels = [label.casefold() for label in estimator._design.groups.labels]
    return dict(zip(labels, zip(*totals.events, totals.time, strict=True), strict=True))


def reading_of(sample, path):
    """The numbers that are wanted of a sample, from any copy of it, in an order of their own."""
    with warnings.catch_warnings(action="ignore", category=ed.errors.EpidrawsWarning):
        if sample in LIFE_TABLES:
            rates = life_table(path)
            return rates.sortby([dim for dim in rates.dims if dim != "age"]).values.ravel()
        if sample in DRAWS:
            (chains,) = ed.diagnose(path).chains.values()
            return chains.values.ravel()
        if sample == "studies_total.csv":
            return np.sort(table_array(read_table(path), "cases", by="study").values)
        if sample in PATIENT_LISTS:
            status = {"events": "status", "event_value": event_value(sample)}
            model = ed.Incidence(path, **status, **DATES, by="sex", age_bands=[40, 60, 80])
        else:
            events = "Deaths" if "wonder" in sample else "Count"
            model = ed.Incidence(path, events=events, time="Population", by=["sex", "age"])
        return np.ravel([totals for _, totals in sorted(totals_by_group(model).items())])
