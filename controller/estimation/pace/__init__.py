"""The pace of the railway, learned from its trains, and the forecast that follows from it."""
