"""Microphone arrays, as stages that go ahead of all others but the linear echo filter. None needs the geometry.

`screening` silences a noisy microphone, and `echo_filter` cancels each one's echo. `spectra` transforms them in long
frames, `wpe` dereverberates them, and `beamformer` combines them, by `mask` and `background`. `separation` gives a
listener more signals to search for its wake word, `direction` describes where speech comes from, and `synthesis` goes
back to samples.
"""
