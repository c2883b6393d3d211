import pytest

import bayes_fertility as bf
from bayes_fertility.spec import parse_spec, published, shipped_names
from tests.inference.samples import SEQUENCE

VARIANTS = """
[variants.no-cluster]
effects.cluster = false
[variants.smaller]
extends = "no-cluster"
equations.continuation = false
"""


@pytest.mark.parametrize("name", shipped_names())
def test_every_variant_of_a_shipped_spec_is_valid(name):
    spec = bf.load_spec(name)
    assert "published" in spec.variant_names or spec.published is None
    assert [spec.with_variant(v).variant for v in spec.variant_names] == spec.variant_names


def test_variants_are_laid_over_the_spec_and_each_other():
    spec = parse_spec(SEQUENCE + VARIANTS, variant="smaller")
    assert (spec.effects.mother, spec.effects.cluster) == (True, False)
    assert list(spec.equations) == ["mortality", "first_mortality", "interval"]


def test_every_problem_is_listed_with_the_nearest_name(tmp_path):
    text = SEQUENCE.replace("death_before", "death_befor").replace("\nmother =", "\nmothr =")
    (tmp_path / "mine.toml").write_text(text.replace("\ninterval", "\nintervl"))
    with pytest.raises(bf.InputError) as raised:
        bf.load_spec(tmp_path / "mine.toml")
    for part in ("mine.toml has 4 problems", '"death_before"?', '"mother"?', '"interval"?', "is required"):
        assert part in str(raised.value)


@pytest.mark.parametrize(
    ("text", "variant", "message"),
    [
        (SEQUENCE + VARIANTS, "smaler", 'did you mean "smaller"'),
        (SEQUENCE + '[variants.a]\nextends = "a"', "a", "extends itself"),
        (SEQUENCE.replace("sequence", "sequense"), None, 'did you mean "sequence"'),
        (SEQUENCE.replace('"sequence"', "“sequence”"), None, "curly quotes"),
        (SEQUENCE.replace("death_before = 1", 'mortality_errors = "probt"'), None, 'did you mean "probit"'),
        (SEQUENCE.replace("death_before = 1", "variants = 3"), "a", "no variant"),
    ],
)
def test_mistakes_are_named(text, variant, message):
    with pytest.raises(bf.InputError, match=message):
        parse_spec(text, variant=variant)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_spec_saved_by_a_windows_editor_loads(tmp_path, encoding):
    text = 'title = "Sénégal"' + SEQUENCE
    (tmp_path / "mine.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert bf.load_spec(tmp_path / "mine.toml").text == text


@pytest.mark.parametrize("raw", ["Непал".encode("cp1251"), "尼泊尔".encode("gbk"), "ë".encode() + b" \xe9"])
def test_another_code_page_is_refused_and_not_guessed(tmp_path, raw):
    (tmp_path / "mine.toml").write_bytes(b'\ntitle = "' + raw + b'"' + SEQUENCE.encode())
    with pytest.raises(bf.InputError, match="line 2 .* Save it as UTF-8"):
        bf.load_spec(tmp_path / "mine.toml")


def test_published_tables_are_found_beside_a_users_spec(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "table-1.csv").touch()
    (tmp_path / "mine.toml").write_text(SEQUENCE + '[published]\ntables = "tables"' + VARIANTS)
    spec = bf.load_spec(tmp_path / "mine.toml").with_variant("smaller")
    assert published.tables_folder(spec) == tmp_path / "tables"


def test_the_headline_marks_the_terms_that_a_paper_is_about(tmp_path):
    spec = bf.load_spec("lambert-rossi")
    assert spec.is_headline("interval", "only_girls:rivals") and not spec.is_headline("interval", "rural")
    assert spec.changed(equations={"interval": "co_wives"}).is_headline("interval", "co_wives")
    (tmp_path / "a.toml").write_text('family = "cox"\nheadline = ["dead"]\nequations.interval = "died"')
    with pytest.raises(bf.InputError, match='no formula uses "dead"'):
        bf.load_spec(tmp_path / "a.toml")
