"""The experiments of Yan and Zhou's paper, rerun."""
