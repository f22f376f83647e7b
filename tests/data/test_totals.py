"""A total is set aside and named, and a row that only sounds like one stays."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import read_table, table_array


def table_of(text):
    """A frame from rows that are parted by bars."""
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("g,x|a,1|b,2|Total,3", r"row 3: a total of other rows \(g 'Total'\)"),
        ("g,x,n|All,3,30|a,1,10|b,2,20", "row 1"),
        ("g,x,n|a,1,5|b,2,6|All,3,11|a,4,7|b,5,9|All,9,16", "rows 3, 6"),
        ("g,x,n|a,1,5|b,2,6|c,4,8|Yhteensä,7,19", "row 4"),
        ("x,n|41,512|88,1204|153,1890|282,3606", "row 4"),
        ("id,x,n|1,11,50|2,12,60|Total,23,110", "row 3"),
        ("g,place,x,n,p|a,UK,11,50,.22|b,US,12,60,.2|Total,,23,110,.21", "row 3"),
        (
            "g,x,n|a,11,50|b,12,60|Total Asia,23,110|"
            "c,5,40|d,6,70|Total Europe,11,110|Total,34,220",
            "rows 3, 6-7",
        ),
        ("sex,code,x,n|F,f,11,500|M,m,12,600|Both,b,23,1100", "row 3.*sex 'Both'"),
        (
            "sex,x,n|F,110,5000|M,120,6000|Both sexes,233,11100",
            "row 3",
        ),  # With some of unknown sex.
        ("sex,x,n|F,113,10341|M,119,11003|T,232,21344", "row 3.*sex 'T'"),
        ("sex,x,n|0,232,21344|1,113,10341|2,119,11003", "row 1"),
        (
            "g,x,n|North,112,10340|South,205,20177|Isles,<5,311|Norvia,320,30828|Other,7,912",
            "row 4",
        ),
        ("g,x,n|White,800,70123|Hispanic,301,30100|Others,499,40023|Black,150,9000", "row 1"),
        ("g,x,n|A,113,1041|B,207,2017|North subtotal,320,3058|C,31,1502", "row 3"),
        ("year,x,n|2010,11,500|2011,12,600|2010-2011,23,1100", "row 3.*'2010-2011'"),
        ("age,x,n|<1,11,500|1-4,12,600|<5,23,1100|5-9,7,700", "row 3.*'<5'"),
        ("age,rate|40-59,0.1|60+,0.3|All ages,0.15|Age-standardised,0.14", "rows 3-4"),
        ("age,rate|40-44,0.1|45-49,0.3|40-49,0.15", "row 3"),
    ],
)
def test_a_total_is_set_aside_and_named(text, named):
    table = table_of(text)
    with pytest.warns(EpidrawsWarning, match=f"set aside {named}"):
        settled = read_table(table)
    assert read_table(table, totals="drop").rows.tolist() == settled.rows.tolist()
    assert len(read_table(table, totals="keep")) == len(table)


@pytest.mark.parametrize(
    "text",
    [
        "study,x,n|Lake,41,512|Total Health,88,1204|All Norvia,153,1890",
        "study,x,n|Lake,41,512|Hill,47,600|Total Health,88,1204",  # One column agrees, by chance.
        "study,sex,x,n|A,F,11,500|B,M,12,600|C,Both,40,1900",
        "study,age,x,n|A,18-65,41,512|B,20-40,12,600|C,41-60,30,190",
        "term,beta|total cholesterol,0.3|age,0.1|smoking,0.2",
        "hip,died,years|Total,1,2.5|Partial,0,1.25|Total,0,4|Partial,1,3.1",
        "cause,a,b,c,years|x,1,0,1,2.1|y,1,1,1,3.3|,2,0,2,1.7|x,0,1,1,5.5",
        "dose,x,n|low,10,100|middle,20,200|high,30,300",
        "item,arm,cost|drug,a,1234|visit,a,567|care,a,1801|drug,b,2345|visit,b,678|care,b,3023|"
        "drug,c,3456|visit,c,789|care,c,4245",
        "strategy,cost|A,500|B,700|Combined,1200",
        "eye,x,n|Left,10,500|Right,12,520|Both,23,1050",
        "id,cancer,status|1,AML,Dead|2,AML,Alive|3,ALL,Dead|4,AML,Dead",
        "sex,rate|F,0.1|M,0.2|Both,0.15",
    ],
)
def test_a_row_that_only_sounds_like_a_total_stays(text):
    assert len(read_table(table_of(text))) == len(table_of(text))


def test_a_row_that_may_hold_others_is_questioned():
    with pytest.warns(EpidrawsWarning, match="row 3 .*'Both'.* may hold the people of other rows"):
        assert len(read_table(table_of("sex,x,n|F,11,500|M,12,600|Both,30,1500"))) == 3


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([("Both", "All ages"), ("Total", "Total"), ("", "")]))
def test_margins_in_any_order_never_count_anyone_twice(seed, labels):
    rng = np.random.default_rng(seed)
    levels = {"region": ["north", "south"], "sex": ["F", "M"], "age": ["<40", "40-59", "60+"]}
    cells = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    cells = cells.assign(cases=rng.poisson(30, 12), years=rng.uniform(500, 900, 12).round(1))
    both, all_ages = labels
    margins = [
        cells.assign(**margin).groupby(list(levels), as_index=False).sum()
        for margin in ({"sex": both}, {"age": all_ages}, {"sex": both, "age": all_ages})
    ]
    table = pd.concat([cells, *margins]).sample(frac=1, random_state=rng)
    if not both:  # Blanks claim to be totals only while they are the lesser part of a column.
        table = table.query("sex != '' or age != ''")
    assert read_table(table, totals="drop").numbers("cases").sum() == cells["cases"].sum()


BY_SEX = table_of("study,sex,x,n|A,F,11,500|A,M,12,600|A,Both,23,1100|B,Both,40,1900")


def test_a_total_can_be_chosen_even_after_it_was_set_aside():
    wanted = {"sex": "Both"}
    assert table_array(BY_SEX, "x", "study", where=wanted).values.tolist() == [23, 40]
    settled = read_table(BY_SEX, totals="drop")
    assert settled.rows.tolist() == [1, 2, 4]
    assert table_array(settled, "x", "study", where=wanted).values.tolist() == [23, 40]


def test_subgroups_that_are_pooled_apart_keep_their_rows_for_both_sexes():
    apart = ed.MetaAnalysis(BY_SEX, cases="x", total="n", by="sex")
    assert "4 studies, 86 cases." in apart.describe()
    with pytest.warns(EpidrawsWarning, match="row 3"):
        together = ed.MetaAnalysis(BY_SEX, cases="x", total="n")
    assert {"3 studies, 63 cases.", "Set aside row 3: a total of other rows (sex 'Both')."} <= set(
        together.describe()
    )


def test_units_and_footnotes_are_set_aside_and_named(tmp_path):
    (tmp_path / "t.csv").write_text(
        "age,x\n(years),(n)\n40,1\n41,2\n\nSource: a register, 2020\n* Invented"
    )
    with pytest.warns(EpidrawsWarning, match=r"rows 6-7: notes.*row 2: units \(\(years\), \(n\)\)"):
        assert read_table(tmp_path / "t.csv").numbers("x").tolist() == [1, 2]


AGES = pd.DataFrame({"age": ["<40", "40-49", "50-64", "65+"], "x": [1, 2, 3, 4]})


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"skip_rows": "2-3"}, [1, 4]),
        ({"skip_rows": [1, "3-"]}, [2]),
        ({"skip_rows": "1,4"}, [2, 3]),
        ({"where": {"age": "40-64"}}, [2, 3]),
        ({"where": {"Age": ["under 40", "50+"]}}, [1, 3, 4]),
    ],
)
def test_rows_are_chosen_and_skipped_by_range(options, kept):
    assert read_table(AGES, **options).numbers("x").tolist() == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skip_rows": "7-9"}, "no data in rows 7-9"),
        ({"skip_rows": "3-2"}, "ranges such as"),
        ({"where": {"age": "40-59"}}, "cuts through the band '50-64'"),
    ],
)
def test_a_range_that_does_not_fit_is_refused(options, message):
    with pytest.raises(ed.InputError, match=message):
        read_table(AGES, **options)


def test_a_range_picks_exact_ages_too():
    people = pd.DataFrame({"age": [49.9, 50, 52.4, 59.9, 60], "x": range(5)})
    assert read_table(people, where={"age": "50-59"}).numbers("x").tolist() == [1, 2, 3]


def test_random_tables_of_studies_lose_no_row(rng):
    for _ in range(300):
        people = rng.integers(20, rng.choice([100, 3000]), rng.integers(3, 30))
        studies = pd.DataFrame({"n": people, "x": rng.binomial(people, rng.choice([0.03, 0.3]))})
        assert len(read_table(studies.assign(study=[f"s{row}" for row in studies.index]))) == len(
            people
        )


def test_causes_that_may_share_a_population_are_questioned():
    table = table_of(
        "cause,sex,x,years|Cancer,F,40,9000|CVD,F,60,9000|Cancer,M,50,8000|CVD,M,70,8000"
    )
    with pytest.warns(EpidrawsWarning, match="each 'cause' has the same 'years'"):
        ed.Incidence(table, events="x", time="years", by="sex")
