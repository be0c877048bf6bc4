import pytest

from ampc._support.extras import require


def test_a_missing_extra_gives_the_command():
    with pytest.raises(
        ImportError, match=r'Drawing needs absent.*`pip install absent`.*pip install "\.\[plot\]"'
    ):
        require("absent.part", "plot", "Drawing")


def test_a_broken_extra_keeps_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text("import its_missing_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="No module named 'its_missing_dependency'"):
        require("broken_extra", "plot", "Drawing")
