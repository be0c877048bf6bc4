"""Where a model runs: in this process, on local workers, or on an executor."""
