"""A run or a plan as a GTFS feed."""
