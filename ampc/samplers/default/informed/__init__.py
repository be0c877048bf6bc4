"""The stage for fields, and for many parameters with a Jacobian: its cost follows what the data inform."""
