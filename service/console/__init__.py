"""The dispatcher's console, and the time-distance figure that reports share with it."""
