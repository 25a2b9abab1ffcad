"""Reading users' files: the scenario, its GTFS feed and its demand."""

from models.reading.loading import load_actual_demand, load_scenario

__all__ = ["load_actual_demand", "load_scenario"]
