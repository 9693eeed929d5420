"""Reading recordings of any format, through libsndfile and ffmpeg. `files.AudioFile` is the way in."""
