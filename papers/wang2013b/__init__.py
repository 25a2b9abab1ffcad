"""Wang 2013b: one line, with energy, by four methods."""
