"""Reading recordings of any format, through PyAV. `files.AudioFile` is the way in."""
