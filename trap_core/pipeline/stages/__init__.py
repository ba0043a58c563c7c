"""The stages of a time step. Each takes records and returns new ones, and writes nothing."""
