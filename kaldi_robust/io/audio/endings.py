"""The endings by which a file's name says that it holds audio."""

AUDIO_ENDINGS = (".wav", ".flac", ".sph", ".ogg", ".opus", ".mp3", ".aif", ".aiff", ".au", ".caf", ".w64", ".rf64")
FFMPEG_ENDINGS = (".m4a", ".aac", ".wma", ".amr", ".webm", ".mka", ".3gp", ".shn")
