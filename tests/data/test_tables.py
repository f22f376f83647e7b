"""Tables as people save them are read rightly, or refused with the option that settles it."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epidraws as ed
from epidraws.data import limits
from epidraws.data.files import delimited

HEADER = ["region", "sex", "age_group", "event", "people", "years", "share"]
BANDS = {
    "<1": ["<1", "under 1", "< 1 year"],
    "15-19": ["15–19", "15 to 19", "15 - 19 years", "[15,20)"],
    "85+": ["85+", "85 and over", ">=85"],
}
SEXES = {"female": ["F.", "Women", " FEMALE"], "male": ["m", "Men", "Male "]}
ROW = st.tuples(
    st.sampled_from(["Århus", "Île, de", "NA", "None", 'the "north"']),
    st.sampled_from(list(SEXES)),
    st.sampled_from(list(BANDS)),
    st.booleans(),
    st.integers(0, 5_000_000),
    st.integers(0, 10**8).map(lambda cents: cents / 100),
    st.integers(0, 1000).map(lambda tenths: tenths / 1000),
)


def typed_rows(table):
    """The rows of a table with the columns of `HEADER`, as labels and numbers."""
    factors = [table.factor(name) for name in HEADER[:3]]
    labels = [np.array(factor.levels)[factor.codes].tolist() for factor in factors]
    numbers = [table.numbers(name, whole=name == "people").tolist() for name in HEADER[3:]]
    return list(zip(*labels, *numbers, strict=True))


def as_typed_by_someone(rows, decimal, pick):
    """The header and the rows as text. `pick` chooses each habit of spelling."""
    percent = pick("", "%", " %")
    yes_no = pick(("0", "1"), ("No", "yes"), ("FALSE", "TRUE"))
    thousands = pick("", " ", "\xa0", "'", "," if decimal == "." else ".")
    marks = str.maketrans({".": decimal, ",": thousands})
    cells = [
        [pick(name, name.upper(), f" {name.title()} ", name.replace("_", " ")) for name in HEADER]
    ]
    for region, sex, band, event, people, years, share in rows:
        numbers = [
            f"{people:,}",
            f"{years:,.2f}",
            f"{100 * share:.1f}{percent}" if percent else f"{share:.3f}",
        ]
        cells.append(
            [
                region + pick("", " "),
                pick(*SEXES[sex]),
                pick(*BANDS[band]),
                yes_no[event],
                *(number.translate(marks) for number in numbers),
            ]
        )
    return cells


def with_titles_and_gaps(cells, pick):
    """The cells with an empty row, an empty column, and perhaps titles above them."""
    cells.insert(pick(*range(len(cells) + 1)), pick([], [""] * 7))
    blank = pick(0, 3, 7)
    titles = pick([], [["Table 1: cases"]], [["Cases, by age"], ["Source", "register"], []])
    return [*titles, *([*row[:blank], "", *row[blank:]] for row in cells)]


def save_as_workbook_or_text(cells, path, delimiter, pick):
    if pick(False, False, False, True):
        book = openpyxl.Workbook()
        for row in cells:
            book.active.append(row)
        book.save(path)
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator=pick("\n", "\r\n", "\r")).writerows(
            cells
        )
        path.write_bytes(
            text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
        )


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@settings(max_examples=200)
@given(st.lists(ROW, min_size=1, max_size=6), st.data())
def test_any_mixture_of_habits_gives_the_same_table(tmp_path_factory, rows, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    decimal = pick(".", ",")
    cells = with_titles_and_gaps(as_typed_by_someone(rows, decimal, pick), pick)
    path = tmp_path_factory.mktemp("table") / "saved"
    delimiter = pick(",", ";", "\t")
    save_as_workbook_or_text(cells, path, delimiter, pick)
    try:
        assert typed_rows(ed.inputs.read_table(path)) == rows
    except ed.InputError as error:
        # A value such as 1,000 is left open where the mark is not the delimiter's usual one.
        assert delimiter + decimal in (",,", ";.")
        assert "option decimal" in str(error)
        assert typed_rows(ed.inputs.read_table(path, decimal=decimal)) == rows


FILE_BY_WRITER = {
    "to_parquet": "t.parquet",
    "to_stata": "t.dta",
    "to_excel": "t.xlsx",
    "to_csv": "t.csv.gz",
}


@pytest.mark.parametrize("writer", FILE_BY_WRITER)
def test_what_pandas_writes_reads_back(tmp_path, writer):
    rows = [
        ("NA", "male", "85+", 1, 1200, 0.125, 0.5),
        ("Århus", "female", "<1", 0, 3, 1234.5, 0.25),
    ]
    path = tmp_path / FILE_BY_WRITER[writer]
    getattr(pd.DataFrame(rows, columns=HEADER), writer)(path)
    assert typed_rows(ed.inputs.read_table(path)) == rows


def read_as_csv(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return ed.inputs.read_table(tmp_path / "t.csv", **options)


def test_bands_sort_by_age(tmp_path):
    assert read_as_csv(tmp_path, "age,n\n85+,1\n15–19,2\n<1,3\n5 to 9,4\n15 to 19,5\n").factor(
        "age"
    ).levels == ["<1", "5-9", "15-19", "85+"]


def test_another_script_is_decoded_and_the_guess_is_named(tmp_path):
    (tmp_path / "t.csv").write_bytes(
        "регион,n\nМосковская область,1\nНовосибирская область,2\n".encode("cp1251")
    )
    with pytest.warns(UserWarning, match="read as cp1251"):
        assert (
            ed.inputs.read_table(tmp_path / "t.csv").factor("регион").levels[0]
            == "Московская область"
        )


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "t.csv").write_bytes("town,n\nÅrhus,1\nNîmes,2\n".encode() + b"L\xe9on,3\n")
    with pytest.raises(ed.InputError, match="stray byte in row 4"):
        ed.inputs.read_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("text", "message", "option", "values"),
    [
        (
            'g,x\na,"1,234"\nb,17\n',
            "row 2, column 'x'.*option decimal",
            {"decimal": "."},
            [1234, 17],
        ),
        ("g;x\na;1,234\nb;17\n", "option decimal", {"decimal": ","}, [1.234, 17]),
        ("g;x\na;1.234\nb;17\n", "option decimal", {"decimal": ","}, [1234, 17]),
        (
            "g,x\na,1\nb,2\nTotal,4\n",
            "row 4 looks like a total.*option totals",
            {"totals": "drop"},
            [1, 2],
        ),
        ("g,x\na,1\nb,2\nc\n", "row 4, column 'x'.*skip_rows", {"skip_rows": [4]}, [1, 2]),
        ('refs,x\n"3,4","1,250"\n7,"2,500"\n', "option decimal", {"decimal": "."}, [1250, 2500]),
        (",x,n\na,NA,NA\nb,2,20\n", "row 2, column 'x'", {"skip_rows": [2]}, [2]),
        ("g,x\na,5%\nb,7\n", "row 3.*no percent sign", {"skip_rows": [3]}, [0.05]),
        ("g,x\na,1\nb,<5\n", "'<5' is not a number", {"skip_rows": [3]}, [1]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    tmp_path, text, message, option, values
):
    with pytest.raises(ed.InputError, match=message):
        read_as_csv(tmp_path, text).numbers("x")
    assert read_as_csv(tmp_path, text, **option).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,x\n5-9,1\nOct-14,2\n", "row 3, column 'age': 'Oct-14' is a date"),
        ("age,x\n5-9,1,234\n10-14,2\n", "row 2 has more cells than the header"),
        ('age,x\n"5-9,1\n10-14,2\n', "stray quote"),
        ("age,age\n5-9,1\n", "2 columns named 'age'"),
        ("ages,x\n5-9,1\n", "Did you mean 'ages'"),
        ("age,x\n", "no rows of data"),
        ("\n\n", "is empty"),
    ],
)
def test_damage_is_named(tmp_path, text, message):
    with pytest.raises(ed.InputError, match=message):
        read_as_csv(tmp_path, text).factor("age")


def test_a_workbook_with_two_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for name, value in (("2019", 1), ("2020", 2)):
            pd.DataFrame({"x": [value]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ed.InputError, match="option sheet"):
        ed.inputs.read_table(tmp_path / "t.xlsx")
    assert ed.inputs.read_table(tmp_path / "t.xlsx", sheet="2020").numbers("x") == [2]


def test_files_past_a_limit_are_refused_before_they_are_read(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ed.InputError, match="over the limit"):
        ed.inputs.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 200_000)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"1\n" * 100_000))
    for name in ("t.xlsx", "t.csv.gz"):
        with pytest.raises(ed.InputError, match="unpacks to over the limit"):
            ed.inputs.read_table(tmp_path / name)
    with pytest.raises(ed.InputError, match="limit of 100 rows"):
        read_as_csv(tmp_path, "x\n" + "1\n" * 200)


@pytest.mark.parametrize("odd_line", ["", '"a, b",  7', ' "a",7', "a", '"two\nlines",7'])
def test_a_large_file_is_split_as_a_small_one_is(tmp_path, monkeypatch, odd_line):
    text = "\n".join(["g,x", *["b,1"] * 30, odd_line, "c,2"])
    small = read_as_csv(tmp_path, text)
    monkeypatch.setattr(delimited, "_SAMPLE_CHARACTERS", 100)
    large = read_as_csv(tmp_path, text)
    assert large.rows.tolist() == small.rows.tolist()
    assert large.to_pandas().equals(small.to_pandas())
