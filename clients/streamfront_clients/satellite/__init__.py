"""A voice satellite for Home Assistant: a `Conversation` behind ESPHome's native API."""
