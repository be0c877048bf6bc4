import ast
import graphlib
import inspect
import subprocess
import sys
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
    assert (
        order.index("ampc.problem")
        < order.index("ampc.samplers.default")
        < order.index("ampc.inference.sample")
    )


@pytest.mark.parametrize("kind", sorted(CLASSES, key=repr))
def test_private_state_is_no_public_argument(kind):
    # attrs drops the underscore from an argument's name, unless it is told otherwise.
    private = [field for field in attrs.fields(kind) if field.init and field.name.startswith("_")]
    # One that holds a public attribute lazily takes that attribute's name.
    private = [field for field in private if field.alias == field.name or not hasattr(kind, field.alias)]
    assert [field.alias for field in private] == [field.name for field in private]


def loaded_by(program):
    command = [sys.executable, "-c", f"import sys; {program}; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_no_public_name_loads_a_library_that_only_some_jobs_need():
    loaded = loaded_by("from ampc import *; from ampc.models import *; testing.check_model, plotting.corner")
    heavy = {"arviz_stats", "dask", "h5py", "hypothesis", "loky", "matplotlib", "pandas", "tqdm", "xarray"}
    assert "scipy.stats" in loaded and not heavy & loaded


def test_a_worker_loads_only_what_its_model_needs():
    assert not {"scipy", "numba"} & loaded_by("from ampc import CommandModel, ForwardModel, UMBridgeModel")
    assert "scipy.stats" not in loaded_by("from ampc.models import Darcy, FractionalHeat")


@pytest.mark.parametrize("package", [ampc, ampc.models])
def test_type_checkers_see_the_names_that_load(package):
    stub = ast.parse(Path(f"{package.__file__}i").read_bytes())
    assert sorted(ast.literal_eval(stub.body[-1].value)) == package.__all__


def test_no_folder_is_crowded():
    folders = {path.parent for path in ROOT.rglob("*.py")}
    sizes = {folder: len([*folder.glob("*.py"), *folder.glob("*.pyi")]) for folder in folders}
    assert sizes[ROOT] <= 4 and {folder for folder, size in sizes.items() if size > 14} == set()
