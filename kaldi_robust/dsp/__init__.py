"""Signal processing on blocks of frames."""
