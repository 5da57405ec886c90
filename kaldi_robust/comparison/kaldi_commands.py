"""The commands that decode with a Kaldi model, through the feature pipeline that Kaldi's decoding scripts give it.

They run in a work folder that holds feats.scp, utt2spk and spk2utt, so no path needs quoting inside a specifier. The
last one prints each key with the numbers of its words.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from kaldi_robust.comparison.kaldi_model import KaldiModel, options_in
from kaldi_robust.comparison.kaldi_programs import ivector_file_options
from kaldi_robust.comparison.kaldi_settings import as_flags, ivector_settings
from kaldi_robust.comparison.shell import quoted
from kaldi_robust.comparison.workspace import save

# The search of steps/decode.sh and steps/nnet3/decode.sh. Only the best path is used, so lattices are kept thin.
_SEARCH = "--max-active=7000", "--allow-partial=true", "--lattice-beam=1", "--determinize-lattice=false"
_GMM_SEARCH = "--beam=13", "--acoustic-scale=0.083333"
_NEURAL_SEARCH = "--beam=15", "--acoustic-scale=0.1"
_SILENCE_WEIGHT = "0.01"

# A decoder's tables are its features, and then its lattices, words and alignments.
_PIPE_TO_WORDS = "ark:-", "ark:/dev/null", "ark,t,f:-"
_FILE_TO_ALIGNMENTS = "scp:final.scp", "ark:/dev/null", "ark:/dev/null", "ark:first.ali"


def _pipeline(*commands: str) -> str:
    return " | ".join(commands)


def _decoder(model: KaldiModel, acoustic_model: Path, flags: Sequence[str], tables: Sequence[str]) -> str:
    """The decoder's command line. `flags` come after the usual search's, and so win."""
    search = _NEURAL_SEARCH if model.is_neural else _GMM_SEARCH
    return quoted(model.decoder, *_SEARCH, *search, *flags, acoustic_model, model.graph / "HCLG.fst", *tables)


def _with_found_config(word: str, model: KaldiModel) -> str:
    """An option with the full path of the config that it names, if any.

    A recipe names its configs from its own folder, which lies above the model.
    """
    if word.startswith("--config="):
        for folder in [*model.folder.parents, Path.cwd()]:
            config = folder / word.removeprefix("--config=")
            if config.is_file():
                return f"--config={config}"
    return word


def _cmvn(model: KaldiModel) -> tuple[list[str], str]:
    """The commands to run first, and the one that then prints the normalised features."""
    folder = model.folder
    options = options_in(folder / "cmvn_opts")
    tables = "scp:feats.scp", "ark:-"
    if (folder / "online_cmvn").exists():
        config = folder / "conf/online_cmvn.conf"
        if not options and config.exists():
            options = [f"--config={config}"]
        options = [_with_found_config(word, model) for word in options]
        return [], quoted("apply-cmvn-online", *options, "--spk2utt=ark:spk2utt", folder / "global_cmvn.stats", *tables)
    if model.is_neural and not (folder / "cmvn_opts").exists():
        options = ["--norm-means=false"]
    compute = "compute-cmvn-stats --spk2utt=ark:spk2utt scp:feats.scp ark:cmvn.ark"
    return [compute], quoted("apply-cmvn", *options, "--utt2spk=ark:utt2spk", "ark:cmvn.ark", *tables)


def _lda_or_deltas(folder: Path) -> str:
    """The filter that turns normalised features into the input of the GMM in `folder`."""
    if not (folder / "final.mat").exists():
        return quoted("add-deltas", *options_in(folder / "delta_opts"), "ark:-", "ark:-")
    return _pipeline(
        quoted("splice-feats", *options_in(folder / "splice_opts"), "ark:-", "ark:-"),
        quoted("transform-feats", folder / "final.mat", "ark:-", "ark:-"),
    )


def _fmllr_commands(model: KaldiModel, features: str, user_flags: Sequence[str]) -> list[str]:
    """Decode with the speaker-independent model, estimate each speaker's transform from that, and decode again."""
    independent = model.folder / "final.alimdl"
    adapted = model.folder / "final.mdl"
    silence = "".join(options_in(model.graph / "phones/silence.csl"))
    return [
        _pipeline(features, "copy-feats ark:- ark,scp:final.ark,final.scp"),
        _decoder(model, independent, user_flags, _FILE_TO_ALIGNMENTS),
        _pipeline(
            "ali-to-post ark:first.ali ark:-",
            quoted("weight-silence-post", _SILENCE_WEIGHT, silence, independent, "ark:-", "ark:-"),
            quoted("gmm-post-to-gpost", independent, "scp:final.scp", "ark:-", "ark:-"),
            quoted("gmm-est-fmllr-gpost", "--spk2utt=ark:spk2utt", adapted, "scp:final.scp", "ark:-", "ark:fmllr.ark"),
        ),
        _pipeline(
            "transform-feats --utt2spk=ark:utt2spk ark:fmllr.ark scp:final.scp ark:-",
            _decoder(model, adapted, user_flags, _PIPE_TO_WORDS),
        ),
    ]


def gmm_commands(model: KaldiModel, user_flags: Sequence[str]) -> list[str]:
    """The commands for a GMM. `user_flags` are the words of --decoder-options."""
    commands, normalize = _cmvn(model)
    features = _pipeline(normalize, _lda_or_deltas(model.folder))
    if (model.folder / "final.alimdl").exists():
        # A speaker-adapted model undoes much of a mismatch by itself, so plain features must get that too.
        return [*commands, *_fmllr_commands(model, features, user_flags)]
    decode = _decoder(model, model.folder / "final.mdl", user_flags, _PIPE_TO_WORDS)
    return [*commands, _pipeline(features, decode)]


def _ivector_command(extractor: Path, settings: Sequence[str], work: Path) -> str:
    """The command that writes iv.scp. Its config for splicing is saved in `work`."""
    save(work / "splice.conf", "\n".join(options_in(extractor / "splice_opts")) + "\n")
    flags = ivector_file_options(extractor)
    if (extractor / "online_cmvn_iextractor").exists():
        flags.append("--online-cmvn-iextractor=true")
    flags += ["--splice-config=splice.conf", *settings]
    return quoted("ivector-extract-online2", *flags, "ark:spk2utt", "scp:feats.scp", "ark,scp:iv.ark,iv.scp")


def neural_commands(model: KaldiModel, settings: Sequence[str], user_flags: Sequence[str], work: Path) -> list[str]:
    """The commands for an nnet3 model. `settings` are its recipe's decoder flags, which `user_flags` override."""
    commands, normalize = _cmvn(model)
    flags = list(settings)
    if model.ivector_extractor:
        ivectors = ivector_settings(model)
        commands.append(_ivector_command(model.ivector_extractor, as_flags(ivectors), work))
        flags += ["--online-ivectors=scp:iv.scp", f"--online-ivector-period={ivectors['ivector-period']}"]
    decode = _decoder(model, model.folder / "final.mdl", [*flags, *user_flags], _PIPE_TO_WORDS)
    return [*commands, _pipeline(normalize, decode)]
