"""Measurements of the product and its peers: a folder for each task, and here what the tasks share."""
