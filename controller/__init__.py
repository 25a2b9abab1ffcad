"""Measurement in, checked plan out. No HTTP, no store."""
