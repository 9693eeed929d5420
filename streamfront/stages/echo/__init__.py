"""Acoustic echo cancellation (AEC), as stages that go ahead of all others when a stream has a reference.

`blocks` cuts the audio, `delay_estimator` aligns it, `adaptive_filter` subtracts a model of the echo, and `suppressor`
turns down the residual. `gate` keeps the rest from passing for speech.
The far end is called the reference here, and the near end the microphone.
"""
