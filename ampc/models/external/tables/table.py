from ampc.tables.cells import Key, shown  # noqa: F401
