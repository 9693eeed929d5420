"""Microphone arrays, as stages that go ahead of all others but the linear echo filter. None needs the geometry.

`spectra` transforms the microphones in long frames, `wpe` dereverberates them, and `beamformer` combines them, by
`mask` and `background`. `separation` gives a listener more signals to search for its wake word, `direction` describes
where speech comes from, and `synthesis` goes back to samples.
"""
