"""The same table, as people and programs save it."""

import gzip
import io
import re

import pandas as pd
import pyreadstat
import pytest

from bayes_fertility.histories.readers import read, read_rain
from tests.histories.readers.samples import BIRTHS, RAIN, SPELLS, refusal, saved


def header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


def european(text):
    return text.replace(",", ";").replace(".", ",")


LAYOUTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("É".encode(), b"\xc9", 1),
    "separate accents": lambda text: text.replace("É", "E\u0301", 1).replace("è", "e\u0300", 1),
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "decimal comma": european,
    "bars": lambda text: text.replace(",", "|"),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "capitals": header(str.upper),
    "words": header(lambda line: line.replace("_", " ").title()),
    "title": lambda text: "Survey of 2005, second round\n\n" + text,
    "separator line": lambda text: "sep=;\n" + european(text),
    "empty rows": lambda text: text.replace("\n", "\n\n , ,\n"),
    "empty columns": lambda text: re.sub(r"(?m)^(.+)$", r",\1,", text),
    "units": header(lambda line: line + "\n-,(months),-"),
    "header again": lambda text: text + text.split("\n")[0],
    "total": lambda text: text + "Total,1,1,1\n",
    "source note": lambda text: text + "\nSource: parish books 1980\n",
    "code fence": lambda text: f"```\n{text}```\n",
    "comment": header(lambda line: line + "\n# checked in 2020"),
    "nul after a text": lambda text: text.replace("Muslim", "Muslim\0", 1),
    "letter case of values": lambda text: text.replace("female", "FEMALE.").replace("male", "M"),
    "thousands": lambda text: re.sub(
        r"(?m)(^|,)([12])(\d{3}(\.\d+)?)(?=$|,1961|,197|,198)", r'\1"\2,\3"', text
    ),
    "whole numbers with a point": lambda text: re.sub(r"(?m)^(100\d)", r"\1.0", text),
    "exponents": lambda text: re.sub(r"(?m)^100(\d)", r"1.00\1E+03", text).replace("12.5", "1.25e1"),
    "day first": lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", text),
    "month first": lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\2/\3/\1", text),
    "NA for empty": lambda text: re.sub(r",(?=,)", ",NA", text),
}


def values(data):
    return data.table.drop(columns="file_row", errors="ignore")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("text", "reader"), [(BIRTHS, read), (SPELLS, read), (RAIN, read_rain)], ids="bsr")
def test_a_layout_gives_the_clean_result(tmp_path, layout, text, reader):
    clean = reader(saved(tmp_path, text, "clean.csv"))
    pd.testing.assert_frame_equal(values(reader(saved(tmp_path, LAYOUTS[layout](text)))), values(clean))


@pytest.mark.parametrize(
    "layout", ["windows-1252", "units", "header again", "total", "source note", "comment"]
)
def test_a_guess_or_a_skipped_line_is_told(tmp_path, layout):
    assert read(saved(tmp_path, BIRTHS)).notices == ()
    assert len(read(saved(tmp_path, LAYOUTS[layout](BIRTHS))).notices) == 1


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(BIRTHS), parse_dates=["mother_born", "observed_until", "born"])


WRITERS = {
    "excel": lambda frame, path: frame.to_excel(path, index=False, startrow=3, startcol=1, engine="openpyxl"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "spss": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_formats_are_told_by_content(tmp_path, frame, writer):
    WRITERS[writer](frame, tmp_path / "table.xlsx")
    path = (tmp_path / "table.xlsx").rename(tmp_path / "table.csv")
    assert read(path).digest == read(frame).digest == read(saved(tmp_path, BIRTHS, "clean.csv")).digest
    assert "cut short" in refusal(saved(tmp_path, path.read_bytes()[:-150], "cut"))


def test_a_frame_is_left_as_it_was(frame):
    before = frame.copy()
    assert read(frame.set_index("mother")).digest == read(frame).digest
    pd.testing.assert_frame_equal(frame, before)


def test_a_workbook_with_several_tables_needs_the_sheet(tmp_path, frame):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.read_csv(io.StringIO(RAIN)).to_excel(book, sheet_name="rain", index=False)
        frame.to_excel(book, sheet_name="north", index=False)
        frame[:2].to_excel(book, sheet_name="south", index=False)
    assert "(north, south). Pick one with --sheet" in refusal(path)
    assert 'did you mean "south"' in refusal(path, sheet="suoth")
    data = read(path, rain=path, sheet="South")
    assert (len(data.table), len(data.rain.table)) == (2, 3)


def test_labels_of_a_users_stata_table_are_used(tmp_path, frame):
    frame = frame[:3].assign(sex=[1, 2, 2], religion=[2, 2, 1])
    labels = {"sex": {1: "female", 2: "male"}, "religion": {1: "Muslim", 2: "Hindu"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    table = read(tmp_path / "a.dta").table
    assert (list(table["female"]), list(table["religion"])) == ([1, 0, 0], ["Hindu", "Hindu", "Muslim"])


def test_another_code_page_can_be_named(tmp_path):
    path = saved(tmp_path, BIRTHS.replace("Église", "Церковь"), encoding="cp1251")
    assert "--encoding" in read(path).notices[0]
    assert read(path, encoding="cp1251").table["religion"][0] == "Церковь"
    assert "isn't text in utf-8" in refusal(path, encoding="utf-8")


@pytest.mark.parametrize(("separator", "cell"), [(",", '"1,234"'), (";", "1,234"), (";", "1.234")])
def test_an_ambiguous_number_asks_for_the_decimal_mark(tmp_path, separator, cell):
    path = saved(tmp_path, "mother,months,closed\n1,X,1\n".replace(",", separator).replace("X", cell))
    assert re.search('"months".* line 2 .*--decimal', refusal(path))
    assert {read(path, decimal=mark).table["months"][0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (BIRTHS.split("\n")[0], "a header but no rows"),
        (BIRTHS[:-20], "line, 5, lacks cells. Is the file cut short?"),
        (BIRTHS.replace(",14,", ","), "line 4 has fewer cells"),
        (BIRTHS.replace("980", "980,5"), "line 4 has 10 cells"),
        (BIRTHS.replace("Église", '"Église', 1), "line 2 opens a quotation mark"),
        (BIRTHS.replace("income", "Sex"), 'more than one column is named "sex"'),
        (BIRTHS.replace("1002", "1.23457E+11"), "rounded by a spreadsheet in line 4"),
        ("just some words\nand more\n", "holds no table"),
        ("a,b\n1,2\n", "Its columns are a, b"),
        (RAIN, "Give it with --rain"),
        ("<!DOCTYPE html><title>Log in</title>", "a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
        (bytes(range(256)), "isn't text"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, text, message):
    said = refusal(saved(tmp_path, text))
    assert said.startswith("table.csv") and message in said


def test_a_stray_word_among_numbers_is_pointed_out(tmp_path):
    notices = read(saved(tmp_path, BIRTHS.replace("980", "about 980"))).notices
    assert 'read as categories, not numbers, because of line 4 ("about 980")' in notices[0]


def test_spellings_of_a_category_are_joined_and_told(tmp_path):
    data = read(saved(tmp_path, BIRTHS.replace("Muslim", "muslim ", 1)))
    assert data.table["religion"].nunique() == 2 and "point are ignored" in data.notices[0]


def test_blanks_can_separate_a_table_without_empty_cells(tmp_path):
    assert read(saved(tmp_path, SPELLS.replace(",", "   "))).digest == read(saved(tmp_path, SPELLS)).digest


def test_a_program_may_leave_off_empty_cells_at_the_end_of_every_line(tmp_path):
    data = read(saved(tmp_path, "mother,months,closed,window\n1,20,1\n2,30,1,12\n3,9,0\n"))
    assert list(data.table["window"]) == [0, 12, 0] and "2 lines, from line 2, end early" in data.notices[0]


def test_a_workbook_damaged_inside_is_named(tmp_path, frame):
    frame.to_excel(path := tmp_path / "book.xlsx")
    content = bytearray(path.read_bytes())
    start = content.index(b"worksheets/sheet1.xml") + 30
    content[start : start + 8] = bytes(8)
    assert "cut short or damaged" in refusal(saved(tmp_path, bytes(content), "book.xlsx"))
