"""How data scatter about a model's outputs.

A `Noise` is a description, and `base.bind` joins it to the data as a `Likelihood`. That maps outputs to
residuals, and has the noise's formula at given values of its unknowns. `unknowns/` integrates those out,
in one way for every noise, which leaves a `Density` of residuals. `densities/` makes that quick.
"""
