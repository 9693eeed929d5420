"""Detection of the main talker, against a quieter and more distant second talker."""
