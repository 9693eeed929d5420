"""Phone recognition, and the search of its output for typed phrases."""
