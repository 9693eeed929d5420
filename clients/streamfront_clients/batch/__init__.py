"""The work behind `streamfront extract`: which input goes to which output, and running them in parallel."""
