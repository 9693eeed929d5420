"""The command line's terminal: messages, help, signals, and the live display of `streamfront listen`."""
