"""How much one input may ask for. Each limit lies far above real use, and docs/reference/limits.md states it."""

MAX_VALUE_BYTES = 1 << 33
"""One matrix or recording, stored or decoded: three days of 16-bit audio at 16 kHz."""

MAX_GAP_SECONDS = 3600
"""One gap in time stamps that is filled with silence. A longer jump is taken for a new clock."""

MAX_LINE_BYTES = 1 << 26
"""A line of text. The longest real ones are those of spk2utt."""

MAX_KEY_BYTES = 4096

MAX_CHUNK_BYTES = 1 << 28
"""A WAV chunk other than the samples."""
