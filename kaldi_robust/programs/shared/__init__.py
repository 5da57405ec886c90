"""What several programs share of one method or one kind of work. What all of them share is in `cli`.

| Module | Serves |
| --- | --- |
| `feature_kind`, `utterances` | Every `compute-...-feats` program and make-feats: features as a function of audio |
| `extractors`, `pitch`, `warp_maps` | Those features that come from an extractor, with pitch and warps |
| `make_feats_plan`, `make_feats_piece` | make-feats, in its own process and in a worker |
| `audio_input`, `feature_input` | The programs that frame audio, and those that filter features |
| `feature_type` | The programs with --feature-type |
| `ppdn`, `silence`, `warp_estimation`, `panels` | The programs of one method each, and plot |
"""
