"""Wake words: the protocol of an engine, microWakeWord and openWakeWord behind it, and what feeds them."""
