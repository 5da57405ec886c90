"""Testing front ends on a user's recogniser and audio: `kr.compare`, and the program of that name. Start at `run`.

    Asking          public, options, run, workspace
    Test sets       given, sets, noises
    Front ends      candidates, scripts, fronts
    The papers      papers, kaldi_papers, kaldi_warps; training has their statistics
    Recognisers     recognizer, choice, hub, kaldi*, vosk*; shell runs their commands and those of front ends
    Scoring         trial, normalizing, transcripts, scoring
    Reporting       results, adoption, table, page, examples, pictures, markup

The folder cannot be called compare, since importing it would then hide the function.
"""
