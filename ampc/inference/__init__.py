"""The calls that run a job: `sample` and `sensitivity`."""
