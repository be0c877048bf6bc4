"""Ways from a problem to draws."""
