"""The stages of a clean model: a warp, VTS, the fusion network and equalisation. Start at `cascade`."""
