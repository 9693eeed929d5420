"""Noise suppression: PESQ, STOI, SI-SDR, DNSMOS, WER and speed."""
