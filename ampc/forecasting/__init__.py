"""Forecasts: the model's outputs at the posterior's draws, from surrogates that are tested on fresh runs."""
