"""The work behind `streamfront plot`: gather a recording's signals, and draw them."""
