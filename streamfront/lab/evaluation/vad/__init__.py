"""Voice activity detection: ROC AUC, onset and offset delay, false alarms and hit rate."""
