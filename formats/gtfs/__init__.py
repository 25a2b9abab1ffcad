"""A GTFS feed as one day's network."""
