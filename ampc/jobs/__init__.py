"""Job files: a calibration written in TOML, read into a `Problem` and the options of `sample`."""
