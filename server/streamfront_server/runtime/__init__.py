"""What all routes share: access checks, limits, connections, threads, logs, metrics, warm-up and worker processes."""
