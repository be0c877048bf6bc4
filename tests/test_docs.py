"""The manual's code runs, and every public name is documented."""

import importlib
import inspect
import pkgutil
import re
import sys
import textwrap
import tomllib
import types
from pathlib import Path

import attrs
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_MODULES = ["ampc", "ampc.models", "ampc.diagnostics", "ampc.plotting", "ampc.testing"]
REFERENCE = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
FENCE = re.compile(r"^( *)```(python|py)\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def blocks(page):
    """Each block's language and compiled code, whose line numbers are the page's."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        source = "\n" * text.count("\n", 0, match.start(3)) + textwrap.dedent(match[3])
        yield match[2], compile(source, str(page), "exec")


def run_page(page, monkeypatch):
    # A page is a script, so its classes and functions reach workers as a script's would.
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, code in blocks(page):
        if language == "python":
            exec(code, vars(script))
    return vars(script)


@pytest.mark.filterwarnings("error::ampc.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, as_a_user, monkeypatch):
    run_page(page, monkeypatch)


def test_the_job_tutorial_shows_the_example_that_is_tested():
    text, example = (ROOT / "docs" / "job-tutorial.md").read_text("utf-8"), ROOT / "examples" / "ngspice"
    pieces = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert tomllib.loads("".join(pieces)) == tomllib.loads((example / "job.toml").read_text())
    assert (example / "ringing.cir").read_text() in text


def test_blocks_share_names_and_a_fault_is_traced_to_its_line(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    text = (
        "```python\na = 1\n```\n```py\nraise OSError\n```\n- item\n\n    ```python\n    b = a + 1\n    ```\n"
    )
    page.write_text(text)
    assert run_page(page, monkeypatch)["b"] == 2
    page.write_text(text + "```py\nnot Python at all\n```\n")
    with pytest.raises(SyntaxError) as caught:
        run_page(page, monkeypatch)
    assert caught.value.lineno == 13


def undocumented(name, thing):
    """This name if it has no docstring, and each public member of a class that has none."""
    if not (callable(thing) or inspect.ismodule(thing)):
        return
    if not thing.__doc__:
        yield name
    if not inspect.isclass(thing):
        return
    ours = [base for base in thing.__mro__ if base.__module__.split(".")[0] == "ampc"]
    text = "\n".join(f"{base.__doc__}\n{base.__init__.__doc__}" for base in ours)
    fields = {field.name for field in attrs.fields(thing)} if attrs.has(thing) else set()
    members = fields.union(*(vars(base) for base in ours), *map(inspect.get_annotations, ours))
    for member in sorted(member for member in members if not member.startswith("_")):
        values = [getattr(base, member) for base in ours if member in vars(base)]
        own = any(value.__doc__ for value in values if callable(value) or isinstance(value, property))
        if not (own or re.search(rf"^\s+{member}( \(.*\))?:", text, re.MULTILINE)):
            yield f"{name}.{member}"


def test_the_reference_covers_every_public_module():
    assert set(PUBLIC_MODULES) <= set(REFERENCE)


@pytest.mark.parametrize("path", REFERENCE)
def test_every_public_name_is_documented(path):
    names = [path]
    if path in PUBLIC_MODULES:
        names += [f"{path}.{name}" for name in importlib.import_module(path).__all__]
    assert [gap for name in names for gap in undocumented(name, pkgutil.resolve_name(name))] == []


def test_gaps_in_a_class_are_found():
    @attrs.frozen
    class Sample:
        """A class.

        Attributes:
            told: This one is documented.
        """

        told: int
        untold: int

        def method(self):
            return self.told

        @property
        def explained(self):
            """So is this one."""

    assert list(undocumented("Sample", attrs.make_class("Bare", []))) == ["Sample"]
    Sample.__module__ = "ampc.sample"
    assert list(undocumented("Sample", Sample)) == ["Sample.method", "Sample.untold"]
