"""Feature enhancement: the log-mel error that is left in noise."""
