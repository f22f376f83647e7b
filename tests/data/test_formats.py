"""The files of other programs, and frames of other libraries, read as the same table."""

import bz2
import gzip
import lzma
import zipfile
from datetime import date

import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest

import epidraws as ed
from epidraws.data import limits
from epidraws.inputs import read_table

from support.samples import totals_by_group

PEOPLE = pd.DataFrame(
    {
        "entry": [date(2010, 1, 1), date(1959, 6, 30), date(2011, 1, 1)],
        "exit": [date(2011, 1, 1), date(1961, 6, 30), date(2011, 1, 31)],
        "status": [2, 1, 2],
    }
)
LABELS = {"variable_value_labels": {"status": {1: "Alive", 2: "Dead"}}}
EXPECTED = {"": (2, 2, pytest.approx((365 + 731 + 30) / 365.25))}
WRITERS = {
    "sav": lambda table, path: pyreadstat.write_sav(table, path, **LABELS),
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True, **LABELS),
    "dta": lambda table, path: pyreadstat.write_dta(table, path, **LABELS),
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
    "parquet": pd.DataFrame.to_parquet,
    "ods": lambda table, path: table.to_excel(path, engine="odf", index=False),
}


def follow_up_in(source, event_value=2):
    columns = {"events": "status", "entry": "entry", "exit": "exit"}
    return totals_by_group(ed.Incidence(source, **columns, event_value=event_value))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_format_is_known_by_its_content_and_keeps_its_dates_and_labels(tmp_path, suffix):
    WRITERS[suffix](PEOPLE, tmp_path / f"t.{suffix}")
    misnamed = (tmp_path / f"t.{suffix}").rename(tmp_path / "t.csv")
    assert follow_up_in(misnamed) == EXPECTED
    if suffix in ("sav", "zsav", "dta"):
        assert follow_up_in(misnamed, "dead") == EXPECTED


def test_what_r_saves(rscript, tmp_path):
    PEOPLE.to_csv(tmp_path / "t.csv", index=False)
    rscript(
        """
        people <- read.csv("t.csv", colClasses = c("Date", "Date", "integer"))
        codes <- people$status
        people$status <- factor(codes, 1:2, c("Alive", "Dead"))
        saveRDS(people, "t.rds", compress = "xz")
        other <- data.frame(x = 1)
        save(people, other, file = "t.RData")
        people$status <- haven::labelled(codes, c(Alive = 1L, Dead = 2L))
        saveRDS(tibble::as_tibble(people), "labelled.rds")
        people$status <- codes
        haven::write_sas(people, "t.sas7bdat")
        saveRDS(lm(status ~ 1, people)$coefficients, "no_table.rds")
        """,
        tmp_path,
    )
    assert follow_up_in(tmp_path / "t.rds", "Dead") == EXPECTED
    assert follow_up_in(tmp_path / "labelled.rds", "Dead") == EXPECTED
    assert follow_up_in(tmp_path / "t.sas7bdat") == EXPECTED
    assert follow_up_in(read_table(tmp_path / "t.RData", sheet="people"), "Dead") == EXPECTED
    with pytest.raises(ed.InputError, match="'people', 'other'.*sheet"):
        read_table(tmp_path / "t.RData")
    with pytest.raises(ed.InputError, match="data frame"):
        read_table(tmp_path / "no_table.rds")


@pytest.mark.parametrize(
    "convert", [polars.from_pandas, lambda frame: polars.from_pandas(frame).lazy(), pyarrow.table]
)
def test_frames_of_polars_and_arrow(convert):
    assert follow_up_in(convert(PEOPLE)) == EXPECTED


def test_a_number_with_a_label_for_one_value_is_not_made_a_category(tmp_path):
    labels = {"age": {99: "Unknown"}}
    ages = pd.DataFrame({"age": [41, 52, 63, 99]})
    pyreadstat.write_sav(ages, tmp_path / "t.sav", variable_value_labels=labels)
    with pytest.raises(ed.InputError, match="row 4.*'Unknown' is not a number"):
        read_table(tmp_path / "t.sav").numbers("age")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n" + bytes(range(256)), "PDF"),
        (b"SQLite format 3\0" + bytes(100), "SQLite"),
        (bytes(range(256)) * 8, "format"),
    ],
    ids=["pdf", "sqlite", "unknown"],
)
def test_an_unknown_format_is_not_blamed_on_its_encoding(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(ed.InputError, match=message) as refused:
        read_table(tmp_path / "t.csv")
    assert "encoding" not in str(refused.value)


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_limit_of_rows_holds_in_each_format(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](pd.concat([PEOPLE] * 20, ignore_index=True), tmp_path / f"t.{suffix}")
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    with pytest.raises(ed.InputError, match="limit of 50 rows"):
        read_table(tmp_path / f"t.{suffix}")


@pytest.mark.parametrize("library", [gzip, bz2, lzma, zipfile])
def test_the_limit_of_bytes_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch, library):
    text = PEOPLE.to_csv(index=False).encode() + b"\n" * 200_000
    if library is zipfile:
        with zipfile.ZipFile(tmp_path / "t", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("t.csv", text)
    else:
        (tmp_path / "t").write_bytes(library.compress(text))
    assert follow_up_in(tmp_path / "t") == EXPECTED
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    for read in (read_table, ed.diagnose):
        with pytest.raises(ed.InputError, match="unpacks to over the limit"):
            read(tmp_path / "t")


def test_an_r_sequence_is_refused_before_it_is_written_out(rscript, tmp_path):
    rscript(
        "saveRDS(structure(list(x = 1:2e9), class = 'data.frame', "
        "row.names = c(NA, -2e9L)), 't.rds')",
        tmp_path,
    )
    with pytest.raises(ed.InputError, match="limit of"):
        read_table(tmp_path / "t.rds")


@pytest.mark.parametrize("display", ["%tdDD/NN/CCYY", "%tddd-Mon-YY", "%dD_m_Y"])
def test_stata_s_dates_are_dates_in_any_display_format(tmp_path, display):
    days_since_1960 = pd.DataFrame({"entry": [17969.0, 18282.0]})
    pyreadstat.write_dta(days_since_1960, tmp_path / "t.dta", variable_format={"entry": display})
    entry = pd.to_datetime(read_table(tmp_path / "t.dta").column("entry"))
    assert entry.dt.date.tolist() == [date(2009, 3, 13), date(2010, 1, 20)]


def test_r_s_rarer_columns_are_read_or_stand_aside(rscript, tmp_path):
    code = """
    d <- data.frame(years = c(1, 2, 6), sex = addNA(factor(c("m", NA, "f"))))
    d$lists <- list(1, 2:3, NULL)
    d$surv <- survival::Surv(d$years, c(0, 1, 1))
    d$scaled <- scale(d$years, scale = FALSE)
    d$people <- structure(c(10000, 20000, 5) * 2^-1074, class = "integer64")
    d$dead <- haven::labelled_spss(c(0, 1, 9), c(alive = 0, dead = 1, unknown = 9), na_values = 9)
    saveRDS(d, "t.rds")"""
    rscript(code, tmp_path)
    table = read_table(tmp_path / "t.rds")
    assert table.numbers("people").tolist() == [10000, 20000, 5]
    assert table.numbers("scaled").tolist() == [-2, -1, 3]
    assert table.column("sex").isna().tolist() == [False, True, False]
    assert set(table.column("lists")) == set(table.column("surv")) == {"(several values)"}
    with pytest.raises(ed.InputError, match="row 3"):
        ed.Incidence(table, events="dead", event_value="dead", time="years")
