"""What `vad` and `mask` share: scenes mixed as band energies, their examples, and a stack of layers."""
