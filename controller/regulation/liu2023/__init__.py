"""The controller of Liu 2023: objective (28) over the exact, per-destination MILP."""
