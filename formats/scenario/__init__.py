"""The scenario file, and a scenario from it."""
