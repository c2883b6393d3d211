import gc
import gzip
import io
import tempfile
import zipfile

import pytest

from bayes_fertility.histories.readers import limits, read
from tests.histories.readers.samples import BIRTHS, SPELLS, dhs_births, refusal, saved


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_a_zip_inside_a_zip_with_clutter_is_read(tmp_path):
    inner = zipped({"data/a.CSV": BIRTHS, "__MACOSX/data/._a.CSV": "x", "readme.txt": "words"})
    assert len(read(saved(tmp_path, zipped({"a.zip": inner}), "a.zip")).table) == 4


def test_several_candidates_need_a_member(tmp_path):
    path = saved(tmp_path, zipped({"x/births.csv": BIRTHS, "more.zip": zipped({"s.csv": SPELLS})}), "a.zip")
    assert "(more.zip, x/births.csv). Pick one with --member" in refusal(path)
    assert len(read(path, member="Births.csv").table) == 4
    assert len(read(path, member="more.zip").table) == 3
    assert 'did you mean "more.zip"' in refusal(path, member="mor.zip")


@pytest.mark.parametrize(
    "pack", [lambda text: zipped({"a.csv": text}), lambda text: gzip.compress(text.encode())]
)
def test_a_truncated_download_is_named(tmp_path, pack):
    assert "cut short" in refusal(saved(tmp_path, pack(BIRTHS)[:-30], "a.zip"))


def test_a_zip_without_data_lists_what_it_holds(tmp_path):
    assert "only A.DCT, A.MAP" in refusal(saved(tmp_path, zipped({"A.DCT": "", "A.MAP": ""}), "a.zip"))


def test_unpacking_stays_in_a_temporary_folder_that_goes_with_the_data(tmp_path, monkeypatch):
    scratch = tmp_path / "deep" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    data = read(saved(tmp_path, zipped({"../../a.csv": dhs_births().to_csv()}), "a.zip"))
    gc.collect()
    assert data.with_columns(["b10"]).table["b10"].max() == 6
    assert [path.parent.parent for path in tmp_path.rglob("*.csv")] == [scratch]
    del data
    gc.collect()
    assert list(scratch.iterdir()) == []


def test_nesting_has_a_limit(tmp_path):
    content = zipped({"a.csv": BIRTHS})
    for _ in range(limits.NESTING - 1):
        content = zipped({"a.zip": content})
    assert len(read(saved(tmp_path, content, "a.zip")).table) == 4
    assert "nested more than 3 deep" in refusal(saved(tmp_path, zipped({"a.zip": content}), "a.zip"))


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("UNPACKED_BYTES", 1000, "unpacks to more than"),
        ("RATIO_APPLIES_FROM_BYTES", 1000, "500 times its size"),
        ("ROWS", 3, "more than 3 rows"),
        ("COLUMNS", 3, "more than 3 columns"),
    ],
)
@pytest.mark.parametrize(
    "pack", [lambda text: zipped({"a.csv": text}), lambda text: gzip.compress(text.encode())]
)
def test_sizes_have_limits(tmp_path, monkeypatch, pack, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    padding = "\n" * 10**6 if "BYTES" in limit else ""
    assert message in refusal(saved(tmp_path, pack(BIRTHS + padding), "a.zip"))
