"""A sample saved in another ordinary way gives the same numbers, and damage gives our error."""

import csv
import gzip
import io
import re
import shutil
import subprocess
import zipfile
import zlib
from contextlib import suppress
from datetime import date

import numpy as np
import openpyxl
import pytest

import epidraws as ed

from support.environment import need
from support.samples import EVERY_SAMPLE, reading_of

pytestmark = pytest.mark.thorough

TEXT_SAMPLES = [name for name in EVERY_SAMPLE if name.endswith((".csv", ".txt"))]
WORKBOOKS = [name for name in EVERY_SAMPLE if name.endswith(".xlsx")]
NUMBER = re.compile(r"-?\d*\.?\d+(e-?\d+)?")


def rows_of(path):
    """A sample's cells, as a spreadsheet would split them."""
    lines = path.read_text(encoding="utf-8").splitlines()
    if path.name.startswith("hmd"):
        return [lines[0].split("\t"), *(line.split() for line in lines[1:])]
    return list(csv.reader(lines, delimiter="\t" if path.suffix == ".txt" else ","))


def as_text(rows, delimiter=",", encoding="utf-8", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue().encode(encoding)


def each_cell(change, rows):
    return [[change(cell) for cell in row] for row in rows]


def padded(rows):
    width = max(map(len, rows))
    return [[*row, *[""] * (width - len(row))] for row in rows]


def as_workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in each_cell(lambda cell: float(cell) if NUMBER.fullmatch(cell) else cell, rows):
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(rows):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("download.csv", as_text(rows))
        archive.writestr("citation.txt", "Invented.")
    return saved.getvalue()


def with_decimal_comma(cell):
    return cell.replace(".", ",") if NUMBER.fullmatch(cell) else cell


WAYS = {
    "commas": as_text,
    "padded, as a spreadsheet saves": lambda rows: as_text(padded(rows), encoding="utf-8-sig"),
    "tabs in UTF-16": lambda rows: as_text(rows, "\t", "utf-16"),
    "semicolons": lambda rows: as_text(each_cell(with_decimal_comma, rows), ";"),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "upper case": lambda rows: as_text(each_cell(str.upper, rows)),
    "lower case": lambda rows: as_text(each_cell(str.lower, rows)),
    "empty rows": lambda rows: as_text([[], *rows[:9], [], [""] * 3, *rows[9:], [], []]),
    "a title": lambda rows: as_text([["Downloaded for the model"], [], *rows]),
    "xlsx": as_workbook,
    "gzip": lambda rows: gzip.compress(as_text(rows)),
    "zip": zipped,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("sample", TEXT_SAMPLES)
def test_text_saved_in_another_way_reads_the_same(shared, tmp_path, sample, way):
    original = shared / "samples" / sample
    (tmp_path / "saved").write_bytes(WAYS[way](rows_of(original)))
    if way == "xlsx" and sample.startswith("cmdstan"):
        with pytest.raises(ed.InputError, match="Stan's output saved as a workbook"):
            reading_of(sample, tmp_path / "saved")
        return
    expected = reading_of(sample, original)
    np.testing.assert_allclose(reading_of(sample, tmp_path / "saved"), expected, rtol=1e-12)


@pytest.mark.parametrize("way", ["commas", "semicolons", "upper case", "tabs in UTF-16", "a title"])
@pytest.mark.parametrize("sample", WORKBOOKS)
def test_a_sheet_saved_as_text_reads_the_same(shared, tmp_path, sample, way):
    original = shared / "samples" / sample
    sheet = openpyxl.load_workbook(original).worksheets[-1]
    rows = each_cell(lambda cell: "" if cell is None else str(cell), sheet.values)
    (tmp_path / "saved").write_bytes(WAYS[way](rows))
    expected = ed.inputs.life_table(ed.inputs.read_table(original, sheet=sheet.title))
    saved = ed.inputs.life_table(tmp_path / "saved")
    np.testing.assert_allclose(saved, expected)
    assert saved.coords.equals(expected.coords)


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_a_workbook_saved_by_libreoffice_reads_the_same(shared, tmp_path, suffix):
    need(shutil.which("soffice"), "needs LibreOffice")
    originals = [shared / "samples" / name for name in WORKBOOKS]
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", suffix, "--outdir", tmp_path]
    subprocess.run([*convert, *originals], check=True, capture_output=True)
    for original in originals:
        saved = reading_of(original.name, tmp_path / f"{original.stem}.{suffix}")
        np.testing.assert_allclose(saved, reading_of(original.name, original))


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%m/%d/%y 00:00"],
)
def test_dates_in_another_spelling_read_the_same(shared, tmp_path, spelling):
    def respelt(cell):
        return date.fromisoformat(cell).strftime(spelling) if "-" in cell else cell

    original = shared / "samples/patients_iso.csv"
    (tmp_path / "saved").write_bytes(as_text(each_cell(respelt, rows_of(original))))
    expected = reading_of(original.name, original)
    np.testing.assert_allclose(reading_of(original.name, tmp_path / "saved"), expected)


ODD_CELLS = [
    "",
    ".",
    "-1",
    "1e999",
    "nan",
    "Total",
    "<5",
    "Both",
    "0-1",
    "mx",
    "age",
    "---",
    "٣",
    '"',
]


def damaged_bytes(content, rng):
    """A file that is cut short, or has some bytes changed, lost or repeated."""
    start, length = rng.integers(len(content)), rng.integers(1, 40)
    before, after = content[:start], content[start + length :]
    middle = [b"", rng.bytes(length), content[start : start + length] * 2, b"\0" * length]
    return before if rng.random() < 0.15 else before + middle[rng.integers(4)] + after


def damaged_cells(rows, rng):
    """A table with odd cells, and with rows or columns that are lost or repeated."""
    rows = padded(rows)
    for _ in range(rng.integers(1, 4)):
        row = min(int(rng.choice([rng.integers(5), rng.integers(len(rows))])), len(rows) - 1)
        column, odd = rng.integers(len(rows[0])), rng.choice(ODD_CELLS)
        match rng.integers(6):
            case 0:
                rows.insert(row, list(rows[row]))
            case 1:
                rows = rows[: row + 1]
            case 2:
                rows = [[*cells[:column], *cells[column + 1 :], ""] for cells in rows]
            case 3:
                rows = [[*cells, cells[column]] for cells in rows]
            case 4:
                for cells in rows[row + 1 :]:
                    cells[column] = odd
            case _:
                rows[row][column] = odd
    return rows


def fuzz(sample, original, folder, rng, rounds, cli):
    """Read and peek at damaged copies of a sample. Any exception but ours escapes."""
    rows = None
    if sample in TEXT_SAMPLES:
        rows = rows_of(original)
    elif sample in WORKBOOKS:
        cells = openpyxl.load_workbook(original).worksheets[-1].values
        rows = each_cell(lambda cell: "" if cell is None else str(cell), cells)
    path, statuses = folder / "damaged", []
    for number in range(rounds):
        if rows and number % 3:
            path.write_bytes(as_text(damaged_cells(rows, rng)))
        else:
            path.write_bytes(damaged_bytes(original.read_bytes(), rng))
        with suppress(ed.InputError):
            reading_of(sample, path)
        statuses.append(cli("peek", path)[0])
    return statuses


@pytest.mark.slow
@pytest.mark.parametrize("sample", EVERY_SAMPLE)
def test_a_damaged_sample_is_read_or_refused_with_our_error(shared, tmp_path, cli, sample):
    rng = np.random.default_rng(zlib.crc32(sample.encode()))
    statuses = fuzz(sample, shared / "samples" / sample, tmp_path, rng, 12, cli)
    assert set(statuses) <= {0, 2}
