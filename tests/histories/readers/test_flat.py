import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_fertility.errors import DataError
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers.flat import FlatSource, parse_map
from tests.histories.readers.samples import refusal, saved


@st.composite
def grids(draw):
    widths = draw(st.lists(st.integers(1, 9), min_size=1, max_size=6))
    cells = [st.none() | st.integers(1 - 10 ** (width - 1), 10**width - 1) for width in widths]
    return widths, draw(st.lists(st.tuples(*cells), min_size=1, max_size=6))


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(grids(), st.booleans(), st.booleans(), st.sampled_from(["\n", "\r\n"]))
def test_a_flat_file_gives_back_what_was_written(grid, widths_only, trimmed, end):
    widths, rows = grid
    stops = 4 + np.cumsum(widths)
    entries = [
        f"long x{k} %{width}f" if widths_only else f"long x{k} 1: {stop - width + 1}-{stop}"
        for k, (width, stop) in enumerate(zip(widths, stops, strict=True))
    ]
    dictionary = [
        'infix dictionary using "C:\\A.DAT" {',
        "1 lines",
        "str id %4S" if widths_only else "str id 1: 1-4",
    ]
    lines = [
        " 1 2" + "".join(f"{'' if v is None else v:>{w}}" for v, w in zip(row, widths, strict=True))
        for row in rows
    ]
    with tempfile.TemporaryDirectory() as name:
        data = saved(
            Path(name), "".join((line.rstrip() if trimmed else line) + end for line in lines), "a.dat"
        )
        source = FlatSource(data, "a", saved(Path(name), end.join([*dictionary, *entries, "}"]), "a.dct"))
        frame = source.read(source.positions)
    assert set(frame.pop("id")) == {" 1 2"}
    np.testing.assert_array_equal(frame.to_numpy(float), np.array(rows, dtype=float))


@pytest.mark.parametrize(
    ("text", "message"), [("1234\n12", "cut short"), ("123456\n", "don't belong together")]
)
def test_a_file_that_does_not_fit_its_dictionary_is_refused(tmp_path, text, message):
    source = FlatSource(saved(tmp_path, text, "a.dat"), "a", saved(tmp_path, "int x 1: 1-4", "a.dct"))
    with pytest.raises(DataError, match=message):
        source.read(["x"])


def test_a_flat_file_without_its_dictionary_says_so(tmp_path):
    assert "its dictionary is missing" in refusal(
        saved(tmp_path, "        1  1  2ZZ6       1   1  2\n", "A.DAT")
    )


def test_labels_are_codes_and_not_ranges():
    lines = ["V9   Wives   44  2", *(" " * 27 + entry for entry in ("0  None", "1:20  ", "(m) 99  Missing"))]
    assert parse_map("\n".join(lines)) == {"v9": ColumnLabels("Wives", {0: "None", 99: "Missing"})}
