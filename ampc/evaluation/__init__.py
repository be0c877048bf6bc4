"""The only code that calls a model: failures, workers, executors and the store."""
