"""What a feed leaves unsaid, worked out from what it does say."""
