"""The commands that decode with a Kaldi model, through the feature pipeline that Kaldi's decoding scripts give it.

Those of a trial run in a work folder that holds feats.scp, utt2spk and spk2utt, so no path needs quoting inside a
specifier. The last one prints each key with the numbers of its words.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from kaldi_robust.comparison.kaldi_model import KaldiModel, options_in, silence_phones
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
_NO_LATTICES_OR_WORDS = "ark:/dev/null", "ark:/dev/null"
_FILE_TO_ALIGNMENTS = "scp:final.scp", *_NO_LATTICES_OR_WORDS, "ark:first.ali"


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


def _cmvn(
    model: KaldiModel, feats: str = "scp:feats.scp", lists: Path = Path(), work: Path = Path()
) -> tuple[list[str], str]:
    """The commands to run first, and the one that then prints the normalised features.

    `feats` is their rspecifier, `lists` the folder of the speakers' lists, and `work` the folder for the statistics.
    """
    folder = model.folder
    options = list(model.cmvn.flags)
    by_speaker = f"--spk2utt=ark:{lists / 'spk2utt'}"
    if model.cmvn.is_online:
        config = folder / "conf/online_cmvn.conf"
        if not options and config.exists():
            options = [f"--config={config}"]
        options = [_with_found_config(word, model) for word in options]
        return [], quoted("apply-cmvn-online", *options, by_speaker, folder / "global_cmvn.stats", feats, "ark:-")
    stats = f"ark:{work / 'speakers.cmvn'}"
    compute = quoted("compute-cmvn-stats", by_speaker, feats, stats)
    return [compute], quoted("apply-cmvn", *options, f"--utt2spk=ark:{lists / 'utt2spk'}", stats, feats, "ark:-")


def _lda_or_deltas(model: KaldiModel) -> str:
    """The filter that turns normalised features into a GMM's input."""
    if not model.lda_matrix:
        return quoted("add-deltas", *options_in(model.folder / "delta_opts"), "ark:-", "ark:-")
    return _pipeline(
        quoted("splice-feats", *options_in(model.folder / "splice_opts"), "ark:-", "ark:-"),
        quoted("transform-feats", model.lda_matrix, "ark:-", "ark:-"),
    )


def first_pass_commands(
    model: KaldiModel, user_flags: Sequence[str], feats: str, lists: Path, work: Path, alignments: str
) -> list[str]:
    """The commands that decode with a GMM and write the table `alignments`. They run in any folder."""
    commands, normalize = _cmvn(model, feats, lists, work)
    decode = _decoder(model, model.first_pass_file, user_flags, ["ark:-", *_NO_LATTICES_OR_WORDS, alignments])
    return [*commands, _pipeline(normalize, _lda_or_deltas(model), decode)]


def _fmllr_commands(model: KaldiModel, features: str, user_flags: Sequence[str]) -> list[str]:
    """Decode with the speaker-independent model, estimate each speaker's transform from that, and decode again."""
    independent = model.first_pass_file
    adapted = model.folder / "final.mdl"
    silence = silence_phones(model)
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


def gmm_commands(model: KaldiModel, user_flags: Sequence[str], with_deltas: bool) -> list[str]:
    """The commands for a GMM. `user_flags` are the words of --decoder-options.

    Features `with_deltas` are the model's whole input already.
    """
    commands: list[str] = []
    features = "copy-feats scp:feats.scp ark:-"
    if not with_deltas:
        commands, normalize = _cmvn(model)
        features = _pipeline(normalize, _lda_or_deltas(model))
    if model.is_speaker_adapted:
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


def _model_for_deltas(model: KaldiModel, copy: Path) -> list[str]:
    """The commands that copy a GMM so that Kaldi's scripts give it features as they are."""
    files = [model.folder / name for name in ("final.mdl", "final.alimdl", "tree") if (model.folder / name).exists()]
    return [
        f"{quoted('mkdir', '-p', copy)} && {quoted('cp', '-f', *files, copy)}",
        f"echo --norm-means=false >{quoted(copy / 'cmvn_opts')}",
        f"echo --delta-order=0 >{quoted(copy / 'delta_opts')}",
    ]


def recipe_commands(model: KaldiModel, data: Path, copy: Path, with_deltas: bool) -> list[str]:
    """The lines that finish a data directory with new features, and a comment on how a recipe decodes it.

    Features `with_deltas` need a model that adds none, which is made in the folder `copy`.
    """
    tables = f"scp:{data / 'feats.scp'}", f"ark,scp:{data / 'cmvn.ark'},{data / 'cmvn.scp'}"
    lines = [quoted("compute-cmvn-stats", f"--spk2utt=ark:{data / 'spk2utt'}", *tables)]
    if model.is_neural:
        ivectors = ", with i-vectors that are made anew from it" if model.ivector_extractor else ""
        return [*lines, f"# Now decode {data} as your recipe does{ivectors}."]
    folder = model.folder
    if with_deltas:
        lines += _model_for_deltas(model, copy)
        folder = copy
    script = "steps/decode_fmllr.sh" if model.is_speaker_adapted else "steps/decode.sh"
    decode = quoted(script, "--nj", "1", model.graph, data, folder / f"decode_{data.name}")
    return [*lines, "# Now decode: " + " ".join(decode.splitlines())]
