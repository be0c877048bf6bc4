from ampc.tables.files import is_workbook  # noqa: F401
