"""The manual's code runs, its paths and links lead somewhere, and every public name is documented."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shutil
import sys
import textwrap
import tomllib
import types
from pathlib import Path

import attrs
import matplotlib.pyplot as plt
import pytest

import ampc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
TOPS = ("ampc", "benchmarks", "docs", "examples", "tests", ".ci")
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


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def run_page(page, monkeypatch):
    # A page is a script, so its classes and functions reach workers as a script's would.
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, code in blocks(page):
        if language == "python":
            exec(code, vars(script))
    return vars(script)


@pytest.mark.filterwarnings("error::ampc.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=name_of)
def test_the_code_on_a_page_runs(page, as_a_user, monkeypatch, request):
    for program in re.findall(r"<!-- needs (\S+) -->", page.read_text(encoding="utf-8")):
        if not shutil.which(program):
            pytest.skip(f"needs {program} on PATH")
    run_page(page, monkeypatch)
    if page.parent.name == "gallery":
        picture = Path(f"{page.stem}.png")
        assert picture.read_bytes().startswith(b"\x89PNG")
        if request.config.getoption("--record-pictures"):
            shutil.copy(picture, ROOT / "docs" / "images" / "gallery")


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As MkDocs and GitHub spell them."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[-\s]+", "-", re.sub(r"[^\w\s-]", "", title).strip().lower()) for title in titles}


def dead_links(page):
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists():
            yield link
        elif target.name == "api.md" and anchor.startswith("ampc."):
            pkgutil.resolve_name(anchor)
        elif anchor and anchor not in anchors(target):
            yield link


def dead_paths(page):
    """Paths in backticks that look like the project's, and benchmarks that are called as modules."""
    files = [path for top in TOPS for path in (ROOT / top).rglob("*") if "__pycache__" not in path.parts]
    known = [f"/{path.relative_to(ROOT).as_posix()}" for path in files]
    folders = {*TOPS, *(path.name for path in files if (path / "__init__.py").exists())}
    for path in re.findall(r"`([\w.-]+/[\w./-]*)`", prose(page)):
        ours = path.partition("/")[0] in folders or path.endswith(".py")
        if (
            ours
            and path.rstrip("/") not in TOPS
            and not any(each.endswith(f"/{path.rstrip('/')}") for each in known)
        ):
            yield path
    for module in re.findall(r"python -m (benchmarks[\w.]*\w)", page.read_text(encoding="utf-8")):
        if not {f"/{module.replace('.', '/')}{end}" for end in (".py", "/__main__.py")} & set(known):
            yield module


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_link_or_path_is_dead(page):
    assert [*dead_links(page), *dead_paths(page)] == []


def test_dead_links_and_paths_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A title\n[a](#a-title) [b](#other) [c](gone.md) [d](https://example.org) `noise/base.py` "
        "`noise/gone.py` `deck/model.in` `python -m benchmarks.paper` `python -m benchmarks.gone`"
    )
    assert [*dead_links(page), *dead_paths(page)] == ["#other", "gone.md", "noise/gone.py", "benchmarks.gone"]


def test_every_page_is_in_the_navigation_and_every_extra_adds_something():
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8")))
    listed |= {f"gallery/{name}" for name in re.findall(r"[\w-]+\.md", prose(ROOT / "docs/gallery/index.md"))}
    assert listed == set(map(name_of, PAGES[2:]))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    asked = re.findall(r"`(\w+)` extra|(?:ampc|\"\.)\[([\w,]+)\]", text)
    assert all(extras[name] for pair in asked for name in "".join(pair).split(","))


@pytest.mark.filterwarnings("error::ampc.ConvergenceWarning")
@pytest.mark.parametrize("name", [name for name in ampc.__all__ if ">>>" in str(getattr(ampc, name).__doc__)])
def test_the_example_in_a_docstring_runs(name, as_a_user):
    example = doctest.DocTestParser().get_doctest(getattr(ampc, name).__doc__, {}, name, None, None)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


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
