"""Yan and Zhou's adaptive method, and their two baselines."""
