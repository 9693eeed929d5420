"""Following the main talker, against a television and a colleague."""
