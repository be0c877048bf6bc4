"""The readers of a job file's sections."""
