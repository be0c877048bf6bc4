"""Noise with parameters of its own, which are integrated out of the likelihood and drawn last."""
