"""Alerts in the archive, and their delivery to the sinks."""
