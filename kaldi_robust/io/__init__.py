"""The formats of files and streams: Kaldi's names, pipes, tables and models, audio, and our statistics."""
