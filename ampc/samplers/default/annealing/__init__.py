"""Refinement over the whole prior, for posteriors with thin or curved arms."""
