"""Linear programs, and the solvers that take them. Nothing here knows about trains."""
