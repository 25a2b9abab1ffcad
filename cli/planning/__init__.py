"""Timetables made beforehand: `retime`, `plan`, `reproduce` and `export`."""
