"""`/v1/listen`: a `Listener` for each connection."""
