"""Demand from a ridership file, or made up to fit the service."""
