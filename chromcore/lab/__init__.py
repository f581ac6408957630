"""Work on top of `solve`: reading files, peaks, fits, cuts and sweeps."""
