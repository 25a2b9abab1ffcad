"""What a metro is and how it evolves. No file, solver or HTTP."""
