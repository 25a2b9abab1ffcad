"""A recorded history, run again outside the service."""
