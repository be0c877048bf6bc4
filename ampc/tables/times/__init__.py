"""Dates, times and the periods that data stand for."""
