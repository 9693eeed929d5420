"""From samples to energies: the DFT, mel bands and cochlear filter banks."""
