"""`/v1/twilio`: telephone calls, through Twilio Media Streams."""
