import pytest

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.recipe import Recipe

TEXT = '# {0}\n[scan]\npositions_file = "{1}.csv"  # {0}\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_any_unicode_is_read(encoding, tmp_path):
    (tmp_path / "a.toml").write_text(TEXT.format("位置", "位置"), encoding=encoding)
    assert Recipe.load(tmp_path / "a.toml").scan.positions_file == "位置.csv"


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1252", "Größe"), ("cp1251", "опыт"), ("shift_jis", "表")]
)
def test_a_code_page_may_be_in_comments_but_not_in_values(encoding, word, tmp_path):
    (tmp_path / "a.toml").write_text(TEXT.format(word, "motors"), encoding=encoding)
    assert Recipe.load(tmp_path / "a.toml").scan.positions_file == "motors.csv"
    (tmp_path / "a.toml").write_text(TEXT.format(word, word), encoding=encoding)
    with pytest.raises(ScanError, match=r"Line 3 of .* is not UTF-8"):
        Recipe.load(tmp_path / "a.toml")
