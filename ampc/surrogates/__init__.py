"""Cheap stand-ins for a model."""
