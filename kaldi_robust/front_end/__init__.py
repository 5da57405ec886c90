"""The chain from a recording to robust features, cleaner audio or stretches of speech."""
