"""The command line's terminal: messages, signals, and the live display of `streamfront listen`."""
