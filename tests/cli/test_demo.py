import sys

import pytest

from ampc.cli import demo


def test_the_demo_converges_and_saves_its_picture(tmp_path, capsys):
    result = demo.run(tmp_path / "fit.png")
    assert result.converged and result.summary() in capsys.readouterr().out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_what_would_stop_the_picture_is_said_before_the_job(tmp_path, monkeypatch, capsys):
    with pytest.raises(ValueError, match=r"must end in.*png"):
        demo.run(tmp_path / "fit.docx")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        demo.run(tmp_path / "absent" / "fit.png")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        demo.run(tmp_path / "fit.png")
    assert capsys.readouterr().out == ""
