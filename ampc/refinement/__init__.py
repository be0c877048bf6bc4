"""Policies that choose where the model runs next."""
