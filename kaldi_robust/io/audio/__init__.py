"""Audio files and streams: containers, decoders, segments, and WAV output."""
