"""Wang 2013a: one line, by sequential quadratic programming."""
