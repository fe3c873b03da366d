import pytest

from controller.config import InputError, load_site
from controller.config.base import read_toml

DEEP = {
    "key": "a." * 500_000 + "a = 1",
    "quoted key": "\"a\" . 'b'." * 50_000 + "a = 1",
    "table": "[" + "a." * 50_000 + "a]",
    "list of tables": "[[" + "a." * 50_000 + "a]]",
    "inline key": 'x = { y = """a"""", ' + "a." * 50_000 + "a = 1 }",
    "arrays": "a = " + "[" * 50_000 + "]" * 50_000,
    "fewer arrays": "a = " + "[" * 100 + "]" * 100,
    "inline tables": "a = " + "{a = " * 5000 + "1" + "}" * 5000,
    "mixed": "a = " + ("{" + "a." * 20 + "a = ") * 100 + "1" + "}" * 100,
}


@pytest.mark.parametrize("kind", DEEP)
def test_deep_toml_is_refused(tmp_path, kind):
    (tmp_path / "site.toml").write_text(DEEP[kind])
    with pytest.raises(InputError, match=r"site\.toml.*nested too deeply"):
        load_site(tmp_path / "site.toml")


def test_dots_in_text_comments_and_numbers_are_no_depth(tmp_path):
    dots = "a." * 100
    text = (
        f'# {dots}\na = "\\"{dots}"\nb = \'{dots}\'\nc = \'\'\'\n\'{dots}\'\'\'\nd = """\n"{dots}"""\ne = {[1.5] * 100}'
    )
    (tmp_path / "a.toml").write_text(text)
    assert list(read_toml(tmp_path / "a.toml")) == list("abcde")
