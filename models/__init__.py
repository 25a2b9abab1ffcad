"""What a metro is and how it evolves. No solver, no HTTP."""
