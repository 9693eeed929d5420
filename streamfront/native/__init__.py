"""Machine code: how kernels are compiled (`kernel`) and vectorised (`lanes`, `maths`)."""
