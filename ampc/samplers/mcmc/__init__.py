"""Markov chain and sequential Monte Carlo methods that the samplers share."""
