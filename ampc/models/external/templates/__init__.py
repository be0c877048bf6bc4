"""Writing parameter values into a program's input files."""
