"""The stages of a clean model: a warp, VTS, the fusion network and equalisation. Start at `cascade`, which joins them.

`voice` chooses the warp, `vts` and `fusion` remove noise and channel, and `evidence` equalises, and says how far the
warp and the equalisation may go. All work on what `bands` gives. `model` estimates and stores a clean model, with
`sampling` and `fusion_training`.
"""
