"""A result in a netCDF file, and in ArviZ."""
