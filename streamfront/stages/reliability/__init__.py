"""How far each subband can be trusted, and fusion by that trust."""
