"""The `ampc` command."""

from ampc.cli.commands import main

__all__ = ["main"]
