"""The reference, which is what the loudspeaker played: pairing it with the microphone, and finding its delay."""
