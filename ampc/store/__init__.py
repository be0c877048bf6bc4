"""The SQLite file that keeps every run."""
