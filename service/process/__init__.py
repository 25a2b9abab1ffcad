"""The step process: a child that does the long sums, so that they never keep a request waiting."""
