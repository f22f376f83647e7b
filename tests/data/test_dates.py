"""Dates in the spellings that people use, and follow-up split by age and calendar period."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epidraws as ed
from epidraws.data.dates import as_date, read_dates
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import read_table

from support.samples import DATES, totals_by_group


def dates_in(cells, **options):
    table = read_table(pd.DataFrame({"when": pd.Series(cells, dtype=object), "n": 1}), **options)
    return [as_date(days) for days in read_dates(table, "when").days]


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2009-03-13",
            "2009/3/13",
            "20090313",
            20090313,
            "2009-Mar-13",
            "2009-03-13T23:30:00-05:00",
        ),
        *("13/03/2009", "3/13/2009", "13.3.2009", "13. 3. 2009.", "13-03-2009 11:59 PM"),
        *("13MAR2009", "13mar2009 10:30:00", "13MAR2009:10:30:00", "13-Mar-2009", "Mar 13 2009"),
        *("Friday, March 13th, 2009", "13th of March 2009", "13. März 2009", "13 de marzo de 2009"),
        *(date(2009, 3, 13), datetime(2009, 3, 13, 8), pd.Timestamp("2009-03-13 00:30+09:00")),
    ],
    ids=str,
)
def test_a_spelling_is_read(cell):
    assert dates_in([cell]) == [date(2009, 3, 13)]


@given(
    st.lists(st.dates(date(1900, 1, 1), date(2030, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y %H:%M"]),
)
def test_a_column_settles_the_order_of_day_and_month_or_is_refused(dates, spelling):
    cells = [day.strftime(spelling) for day in dates]
    if any(day.day > 12 for day in dates) or all(day.day == day.month for day in dates):
        assert dates_in(cells) == dates
    else:
        with pytest.raises(ed.InputError, match="day first or month first.*date_order"):
            dates_in(cells)
    assert dates_in(cells, date_order="dmy" if spelling[1] == "d" else "mdy") == dates


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/03/2009", "03/14/2009"], "day first in row 1, and the month first in row 2"),
        (["2009-03-13", "2009-02-30"], "row 2.*'2009-02-30' is not a date"),
        (["2009-03-13", "March 2009"], "row 2.*not a date with a day"),
        (["2009-03-13", ""], "row 2.*has no date"),
        (["13/03/2009", datetime(2009, 4, 3)], "swapped their days and months"),
    ],
)
def test_a_doubtful_date_is_refused(cells, message):
    with pytest.raises(ed.InputError, match=message):
        dates_in(cells)


def one_person(birth, entry, exit_, **arguments):
    person = pd.DataFrame({"birth": [birth], "entry": [entry], "exit": [exit_], "died": 1})
    return totals_by_group(ed.Incidence(person, events="died", **DATES, **arguments))


def test_a_birth_with_two_digits_is_before_entry():
    with pytest.warns(EpidrawsWarning, match="two digits"):
        totals = one_person("13-Mar-15", "13-Mar-09", "13-Mar-10", age_bands=["90+"])
    assert totals == {"90+": (1, 1, pytest.approx(365 / 365.25))}


def test_a_year_of_birth_is_put_at_mid_year():
    with pytest.warns(EpidrawsWarning, match="mid-year"):
        totals = one_person(1960, "2010-01-01", "2011-01-01", age_bands=[49, 50, 51])
    assert [time for *_, time in totals.values()] == pytest.approx([0.5, 0.5], abs=0.003)


def test_an_event_on_the_day_of_entry_is_kept_and_named():
    with pytest.warns(EpidrawsWarning, match="row 1: the event is on the day of entry"):
        assert one_person("1960-01-01", "2010-01-01", "2010-01-01") == {"": (1, 1, 0.5 / 365.25)}


@pytest.mark.parametrize(
    ("times", "arguments", "message"),
    [
        (("1960-01-01", "2010-01-01", "9999-12-31"), {}, "over 125 years.*unknown date"),
        (("1960-01-01", "2010-01-01", "2009-12-31"), {}, "is before 'entry'"),
        (("2011-01-01", "2010-01-01", "2012-01-01"), {}, "is after 'entry'"),
        (("1960-01-01", 50, 52), {}, "'birth' holds dates, and 'entry' does not"),
        ((21916, 40179, 40544), {"age_bands": ["40+"]}, "time_unit='days'"),
        ((0, 50, 52), {"year_bands": [2000, 2020]}, "year_bands needs dates"),
        (
            ("1960-01-01", "2010-01-01", "2012-01-01"),
            {"year_bands": [2013, 2020]},
            "no follow-up within the years 2013-2019",
        ),
    ],
)
def test_impossible_times_are_refused(times, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        one_person(*times, **arguments)


@pytest.mark.parametrize("times", [("2010-01-01", "2011-01-01"), (2010.0, 2011.0)])
def test_calendar_time_is_not_taken_for_age(times):
    person = pd.DataFrame({"entry": [times[0]], "exit": times[1], "died": 1})
    with pytest.raises(ed.InputError, match="age_bands needs birth"):
        ed.Incidence(person, events="died", entry="entry", exit="exit", age_bands=["40+"])


def test_durations_in_words_are_read_in_years():
    spelt = ["18 months", "2y 3m", "P1Y6M", "1,5 yrs", "730.5 days", "1 year and 6 months"]
    table = pd.DataFrame({"person": list("abcdef"), "died": [1, 0] * 3, "followed": spelt})
    totals = totals_by_group(ed.Incidence(table, events="died", time="followed", by="person"))
    assert [time for *_, time in totals.values()] == pytest.approx([1.5, 2.25, 1.5, 1.5, 2, 1.5])
    with pytest.raises(ed.InputError, match="row 2.*'18' is not a duration"):
        ed.Incidence(table.replace("2y 3m", "18"), events="died", time="followed")


@pytest.fixture
def cohort(rng):
    def days(low, high):
        return pd.to_timedelta(rng.integers(low, high, 150), unit="D")

    entry = pd.Timestamp("2005-01-01") + days(0, 2000)
    people = pd.DataFrame({"entry": entry, "birth": entry - days(14_700, 21_000)})
    people["exit"] = entry + days(1, 3000)
    # One leaves on New Year's Day, and one on the day of turning 52.
    people.loc[0, "exit"] = pd.Timestamp("2015-01-01")
    people.loc[1, "birth"] = people.loc[1, "exit"] - timedelta(days=52 * 365.25)
    return people.assign(died=np.r_[1, 1, rng.integers(0, 2, 148)])


AGES, YEARS = [40, 52, 60, 80], [2005, 2010, 2015, 2020]


def test_the_split_by_age_and_period_matches_a_count_of_days(cohort):
    expected = {}
    for person in cohort.itertuples():
        for day in pd.date_range(person.entry, person.exit, inclusive="left"):
            age = ((day - person.birth).days + 0.5) / 365.25
            band, period = np.searchsorted(AGES, age), np.searchsorted(YEARS, day.year + 0.5)
            key = f"{AGES[band - 1]}-{AGES[band] - 1}; {YEARS[period - 1]}-{YEARS[period] - 1}"
            expected.setdefault(key, np.zeros(2))[1] += 1 / 365.25
        expected[key][0] += person.died
    model = ed.Incidence(cohort, events="died", **DATES, age_bands=AGES, year_bands=YEARS)
    totals = totals_by_group(model)
    assert totals.keys() == expected.keys()
    for key, (events, _, time) in totals.items():
        assert (events, time) == pytest.approx(expected[key])


def test_the_split_of_calendar_years_matches_rs_pyears(cohort, rscript, tmp_path):
    times = cohort[list(DATES)].apply(
        lambda column: 1970 + column.astype("M8[s]").astype(int) / 3.15e7
    )
    in_years = times.assign(died=cohort["died"])
    in_years.to_csv(tmp_path / "cohort.csv")
    printed = rscript(
        """
        library(survival); people <- read.csv("cohort.csv")
        split <- pyears(Surv(exit - entry, died) ~ tcut(entry - birth, c(40, 50, 60, 80)) +
                        tcut(entry, c(2005, 2010, 2015, 2020)), people, scale = 1)
        cat(format(c(t(split$event), t(split$pyears)), digits = 15))
        """,
        tmp_path,
    )
    events, years = np.array(printed.split(), dtype=float).reshape(2, -1)
    model = ed.Incidence(
        in_years, events="died", **DATES, age_bands=[40, 50, 60, 80], year_bands=YEARS
    )
    ours = np.array(list(totals_by_group(model).values()))
    np.testing.assert_allclose(ours[:, 1:], np.c_[events, years][years > 0])


def test_a_duration_can_stand_in_for_exit(cohort):
    given = {"events": "died", "entry": "entry", "birth": "birth", "age_bands": AGES[::3]}
    cohort["days"] = (cohort["exit"] - cohort["entry"]).dt.days
    by_exit = totals_by_group(ed.Incidence(cohort, **given, exit="exit"))
    by_time = totals_by_group(ed.Incidence(cohort, **given, time="days", time_unit="days"))
    assert by_time["40-79"] == pytest.approx(by_exit["40-79"])
    with pytest.raises(ed.InputError, match="time_unit"):
        ed.Incidence(cohort.assign(days=30), **given, time="days")


def test_a_count_of_days_or_months_is_not_taken_for_years():
    person = pd.DataFrame({"entry": [39885], "exit": 41474, "died": 1})
    given = {"events": "died", "entry": "entry", "exit": "exit"}
    with pytest.raises(ed.InputError, match="cannot be taken for years.*time_unit"):
        ed.Incidence(person, **given)
    totals = totals_by_group(ed.Incidence(person, **given, time_unit="days"))
    assert totals[""][2] == pytest.approx(1589 / 365.25)


def test_a_date_that_may_stand_for_an_unknown_one_is_questioned():
    with pytest.warns(EpidrawsWarning, match="'birth' is 1900-01-01.*unknown date"):
        one_person("1900-01-01", "2010-01-01", "2011-01-01")


def test_other_spellings_of_the_event_are_questioned_and_can_be_listed():
    people = pd.DataFrame({"status": ["Dead", "Died", "Dead (cancer)", "Alive"], "years": 1})
    given = {"events": "status", "time": "years"}
    with pytest.warns(EpidrawsWarning, match=r"'Died', 'Dead \(cancer\)' .* may mean the event"):
        ed.Incidence(people, **given, event_value="Dead")
    model = ed.Incidence(people, **given, event_value=["Dead", "Died", "Dead (cancer)"])
    assert totals_by_group(model) == {"": (3, 3, 4)}
    assert "These do not: 'Alive'." in repr(model)


def test_a_competing_event_s_code_is_not_summed_in_silence():
    people = pd.DataFrame({"end": [0, 1, 2, 0], "entry": 50.0, "exit": [51, 52, 53, 54]})
    with pytest.warns(EpidrawsWarning, match="reaches 2 for one person"):
        ed.Incidence(people, events="end", entry="entry", exit="exit")
    with pytest.warns(EpidrawsWarning, match="named as a status is"):
        ed.Incidence(people.assign(dead=[0, 1, 9, 0]), events="dead", time="exit")


def test_months_of_follow_up_are_added_to_an_age_in_years():
    people = pd.DataFrame({"age": [58, 65, 72], "months": [48, 24, 12], "dead": [1, 0, 1]})
    arguments = {
        "events": "dead",
        "time": "months",
        "time_unit": "months",
        "age_bands": [0, 60, 90],
    }
    with pytest.warns(EpidrawsWarning, match="'age' is taken to be in years"):
        model = ed.Incidence(people, entry="age", **arguments)
    expected = {"0-59": (0, 0, 2), "60-89": (2, 2, 5)}
    assert totals_by_group(model) == expected
    named = people.assign(age_years=people["age"], age_months=12 * people["age"])
    for entry in ("age_years", "age_months"):
        assert totals_by_group(ed.Incidence(named, entry=entry, **arguments)) == expected


@pytest.mark.parametrize(("name", "divisor"), [("fu", 365.25), ("fu", 30.4375), ("fu_years", 360)])
def test_a_difference_of_dates_that_was_divided_already_is_refused(name, divisor):
    people = pd.DataFrame({"dead": 1, name: pd.to_timedelta([1096, 1826], "D") / divisor})
    with pytest.raises(ed.InputError, match="divided into years or months already"):
        ed.Incidence(people, events="dead", time=name, time_unit="years")


def test_a_year_of_birth_beside_calendar_years_is_put_at_mid_year():
    person = pd.DataFrame({"born": [1950], "entry": 2009.25, "exit": 2010.25, "dead": 1})
    with pytest.warns(EpidrawsWarning, match="mid-year"):
        model = ed.Incidence(
            person, events="dead", entry="entry", exit="exit", birth="born", age_bands=[50, 60]
        )
    assert totals_by_group(model) == {"50-59": (1, 1, 1)}
