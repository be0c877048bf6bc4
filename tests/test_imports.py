import ast
import graphlib
import inspect
from pathlib import Path

import attrs
import pytest

import ampc

ROOT = Path(ampc.__file__).parent
CLASSES = {
    thing
    for module in (ampc, ampc.models, ampc.diagnostics)
    for name in module.__all__
    if inspect.isclass(thing := getattr(module, name)) and attrs.has(thing)
}


def imports(node, modules):
    """What this code imports when it runs, inside its functions too."""
    if isinstance(node, ast.ImportFrom):
        for name in (f"{node.module}.{each.name}" for each in node.names):
            yield name if name in modules else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, modules)


def test_imports_have_no_cycles():
    modules = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.rglob("*.py")
    }
    graph = {name: set(imports(ast.parse(path.read_bytes()), modules)) for name, path in modules.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("ampc.problem") < order.index("ampc.samplers.default") < order.index("ampc.inference")


@pytest.mark.parametrize("kind", sorted(CLASSES, key=repr))
def test_private_state_is_no_public_argument(kind):
    # attrs drops the underscore from an argument's name, unless it is told otherwise.
    private = [field for field in attrs.fields(kind) if field.init and field.name.startswith("_")]
    assert [field.alias for field in private] == [field.name for field in private]
