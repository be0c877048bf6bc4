"""Former paths of `ampc.tables`."""
