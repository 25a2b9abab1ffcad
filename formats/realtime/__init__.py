"""GTFS-Realtime: a feed as a measurement, and a plan as a feed."""
