"""Telling a table's layout from its titles, its values and the scenario's keys."""
