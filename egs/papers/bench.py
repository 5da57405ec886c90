"""Makes sets, trains models with the AN4 recipe, and decodes with Kaldi's programs, each when it is first needed."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from egs.kaldi import ROOT
from egs.papers.sets import TRAIN, Recordings, Set
from egs.papers.store import Store

AUDIO = "scp:{data}/wav.scp"
BY_SPEAKER = "--utt2spk=ark:{data}/utt2spk"
MFCC = "compute-mfcc-feats --use-energy=false --seed={seed}"
PLAIN = f"{MFCC} {AUDIO} ark:-"
"""A *pipeline* writes an archive of features. It has {data} for a data directory, and {seed} for the dither's."""

ACOUSTIC_SCALE = "--acoustic-scale=0.0625"
SEARCH = f"{ACOUSTIC_SCALE} --max-active=2000"
DECODE = f"gmm-decode-faster {SEARCH} --beam=9"
WIDE_LATTICE = 12
"""The lattice beam for lists of 100 hypotheses."""
CMVN_OPTIONS = {"none": "--norm-means=false", "mean": "--norm-vars=false", "variance": "--norm-vars=true"}


class Model(NamedTuple):
    """A triphone system on a pipeline's features and their deltas."""

    pipeline: str
    cmvn: str = "mean"
    """What is normalised by speaker: none, mean or variance."""
    speech: Set = TRAIN
    start: Model | None = None
    """The system whose first alignments it starts from. Without one, it has a flat start."""


CMN = Model(PLAIN)


class Bench:
    def __init__(self, store: Store, an4: Path, kaldi_root: Path, recordings: Recordings, seed: int) -> None:
        self.store = store
        self.recordings = recordings
        self.seed = seed
        self._kaldi_root = kaldi_root
        links = {name: ROOT / "egs/an4" / name for name in ("conf", "local", "robust", "path.sh")}
        links |= {name: kaldi_root / "egs/wsj/s5" / name for name in ("steps", "utils")}
        for name, target in links.items():
            if not (store.root / name).is_symlink():
                (store.root / name).symlink_to(target)
        self.corpus = self.run("corpus", f"local/prepare_data.py {an4} $out")
        self.lang = store.root / "data/lang"
        self.run("lang", f"rm -rf {self.lang}; local/prepare_lang.sh {self.corpus} {self.lang}")

    def run(self, kind: str, script: str, data: Set | None = None) -> Path:
        """The folder $out that a script fills, in the recipe's surroundings. `data` is the set behind its {data}."""
        python = shlex.quote(str(Path(sys.executable).parent))
        variables = f"KALDI_ROOT={shlex.quote(str(self._kaldi_root))} PATH={python}:$PATH PYTHONPATH={ROOT}"
        return self.store.run(kind, f"export {variables}; . ./path.sh\n{self.filled(script, data)}")

    def filled(self, script: str, data: Set | None) -> str:
        """A script with the seed, and the folder of a set, in their places."""
        if data:
            script = script.replace("{data}", str(self.data(data)))
        return script.replace("{seed}", str(self.seed))

    def data(self, wanted: Set) -> Path:
        """The data directory of a set."""
        write = wanted.write
        if write is None:
            return self.corpus / wanted.name
        key = wanted.name, wanted.source
        return self.store.folder("sets", key, lambda folder: write(self.corpus, folder / wanted.name)) / wanted.name

    def model(self, model: Model) -> Path:
        """The folder of a trained model, which has final.mdl, ali.1.gz and graph/.

        Kaldi's training depends on the number of jobs, so each model has one.
        """
        start = "--flat-start true"
        if model.start:
            other = self.model(model.start).parent
            start = f"--first {other}/tri_first --first-data {other}/train"
        script = f"""
            utils/copy_data_dir.sh {{data}} $out/train
            {model.pipeline} | copy-feats --write-num-frames=ark,t:$out/train/utt2num_frames \\
              ark:- ark,scp:$out/feats.ark,$out/train/feats.scp
            steps/compute_cmvn_stats.sh $out/train
            local/train_and_decode.sh --nj 1 --cmvn {model.cmvn} {start} $out/train $out/tri
            rm $out/feats.ark
        """
        return self.run("models", script, model.speech) / "tri"

    def decode(self, model: Model, pipeline: str, data: Set, decoder: str, deltas: bool = True) -> Path:
        """The folder that a decoder fills. It is a command that reads the model's input from standard input."""
        finish = "add-deltas" if deltas else "copy-feats"
        script = f"""
            {pipeline} >$out/feats
            compute-cmvn-stats --spk2utt=ark:{{data}}/spk2utt ark:$out/feats ark:$out/cmvn
            apply-cmvn {CMVN_OPTIONS[model.cmvn]} {BY_SPEAKER} ark:$out/cmvn ark:$out/feats ark:- |
              {finish} ark:- ark:- | {decoder}
            rm $out/feats
        """
        return self.run("decodings", script, data)

    def scored(self, model: Model, pipeline: str, data: Set, deltas: bool = True) -> Path:
        """The folder with hyp.txt and wer for a pipeline's features. Without `deltas`, the pipeline has added them."""
        folder = self.model(model)
        decoder = f"""{DECODE} {folder}/final.mdl {folder}/graph/HCLG.fst ark:- ark,t:- |
            utils/int2sym.pl -f 2- {folder}/graph/words.txt >$out/hyp.txt
            compute-wer --text --mode=strict ark:{{data}}/text ark:$out/hyp.txt >$out/wer"""
        return self.decode(model, pipeline, data, decoder, deltas)

    def rate(self, model: Model, pipeline: str, data: Set, deltas: bool = True) -> float:
        """The word error rate in percent."""
        # Kaldi writes "%WER 8.15 [ 63 / 773, ...", whose rate is rounded already.
        words = (self.scored(model, pipeline, data, deltas) / "wer").read_text().split()
        return 100 * int(words[3]) / int(words[5].rstrip(","))

    def first_pass(self, data: Set, hypotheses: int = 1, lattice_beam: int = WIDE_LATTICE) -> str:
        """The rspecifier of that many of each utterance's best alignments by the model CMN, keyed KEY-1 and so on."""
        folder = self.model(CMN)
        search = f"gmm-latgen-faster {SEARCH} --beam=14 --lattice-beam={lattice_beam}"
        decoded = self.decode(
            CMN, PLAIN, data, f"{search} {folder}/final.mdl {folder}/graph/HCLG.fst ark:- ark:$out/lat"
        )
        best = f"lattice-to-nbest {ACOUSTIC_SCALE} --n={hypotheses} ark:{decoded}/lat ark:-"
        return f"ark:{self.run('alignments', f'{best} | nbest-to-linear ark:- ark:$out/ali')}/ali"
