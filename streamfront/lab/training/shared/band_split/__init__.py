"""What `clean` and `echo` share: the STFT, the band-split network and the loss."""
