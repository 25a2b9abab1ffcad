"""Live feeds that the service fetches itself."""
