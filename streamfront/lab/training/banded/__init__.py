"""Training that the cleaner and the echo suppressor share."""
