"""Optional dependencies, and what to say when one is missing."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import an optional module, or raise an ImportError with the command that installs it.

    Args:
        module: What to import, such as "matplotlib.pyplot".
        extra: The extra of ampc that lists it.
        purpose: What needs it, as the subject of a sentence.
        package: What pip calls it, if that is not the module's first name.
    """
    top = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != top:
            raise  # It is installed but broken, and its own message says how.
        raise ModuleNotFoundError(
            f"{purpose} needs {top}, which is not installed. Run `pip install {package or top}`, "
            f'or `pip install ".[{extra}]"` in a clone of ampc.',
            name=top,
        ) from None
