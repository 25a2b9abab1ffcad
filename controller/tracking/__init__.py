"""First stage: which trains run which trips, where they are, and what is left to plan."""
