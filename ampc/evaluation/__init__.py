"""The only code that calls a model: the evaluator, failures and replay."""
