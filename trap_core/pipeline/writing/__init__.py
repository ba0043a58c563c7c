"""Turning the result of a time step into rows of the archive."""
