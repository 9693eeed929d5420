"""The channels of a stream: mixing them, and carrying a change of the mix back to each."""
