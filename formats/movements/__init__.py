"""Records of when trains arrived and left."""
