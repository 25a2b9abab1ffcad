"""First stage: which trains run which trips, and where they are. It starts in `tracker`."""
