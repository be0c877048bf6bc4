"""Which stored runs are still true runs of the model, after whatever the user has edited."""
