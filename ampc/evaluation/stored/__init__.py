"""A call's dealings with its store: keeping runs, replaying a job and reusing earlier runs."""
