"""Robust features and VTS for Python."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import as_channels, as_signal, by_columns
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import EstimatorName
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.features.pitch.extractors import ProcessedPitch
from kaldi_robust.front_end.clean.model import CleanModel, check_clean_model
from kaldi_robust.front_end.clean.vts import compensate
from kaldi_robust.front_end.features.options import MelExtractor, RobustOptions
from kaldi_robust.front_end.features.speaker import stages_for
from kaldi_robust.microphones.stage import SpeakerStages
from kaldi_robust.options import keywords


def robust_feats(
    utterances: Mapping[str, ArrayLike],
    extractor: MelExtractor | None = None,
    clean_model: CleanModel | None = None,
    *,
    strength: float = RobustOptions.strength,
    online: bool = RobustOptions.online,
    full_scale: float | None = None,
    estimate_warp: bool = RobustOptions.estimate_warp,
    vts: bool = RobustOptions.vts,
    fusion: bool = RobustOptions.fusion,
    heq: bool = RobustOptions.heq,
    tolerance: float = RobustOptions.tolerance,
    add_deltas: bool = RobustOptions.add_deltas,
    max_frames: int = RobustOptions.max_frames,
    estimator: EstimatorName = RobustOptions.estimator,
    dereverb: bool = RobustOptions.dereverb,
    beamform: bool = RobustOptions.beamform,
    layout: str = RobustOptions.layout,
    pitch: ProcessedPitch | None = None,
) -> dict[str, Array]:
    """The features of one speaker's utterances, as they would have been without noise, echo or lost bands.

    Each result is (frames, dim) float32, with the shape and scale that `extractor` gives: an `Mfcc`, `Fbank` or `Plp`,
    at whose `sample_frequency` the samples must be. A `clean_model` adds the stages that need the training set's
    statistics. The other keywords are options of `compute-robust-feats`.
    With `beamform` or `dereverb`, samples may have channels along their shorter axis, which become one.
    A `pitch` appends its features, which it takes from the cleaner audio.

    >>> kr.robust_feats({"a1": samples}, kr.Fbank(num_mel_bins=80), strength=1)["a1"].shape
    (198, 80)
    """
    if not isinstance(utterances, Mapping):
        raise OptionError("utterances must map keys to samples; for a single one, pass {'key': samples}")
    options = RobustOptions(**keywords(RobustOptions, locals()))
    extractor = extractor or Mfcc()
    stages = stages_for(extractor, options, clean_model, pitch=pitch)
    keys = utterances if options.online else sorted(utterances)  # so that their order changes no estimate
    linear = SpeakerStages(options, offers_channel=False)

    def signal_of(samples: ArrayLike) -> Signal:
        if not options.spatial:
            return as_signal(samples, full_scale)
        audio = Audio(as_channels(by_columns(samples), full_scale), round(extractor.sample_frequency))
        return linear.signal(audio, -1)

    results = dict(stages.speaker(stages.utterance(key, signal_of(utterances[key])) for key in keys))
    return {key: results[key] for key in utterances}


def apply_vts(utterances: Mapping[str, ArrayLike], clean_model: CleanModel) -> dict[str, Array]:
    """Remove the noise from one speaker's log mel energies, as `Fbank` gives them, by vector Taylor series.

    Each matrix is (frames, mel bins), and `clean_model` has the mixture of clean speech in those bins.

    From Moreno, Raj and Stern, "A Vector Taylor Series Approach for Environment-Independent Speech Recognition".

    >>> model = kr.CleanModel.estimate([{"a1": np.tile(samples, 6)}], kr.Fbank())
    >>> kr.apply_vts({"a1": kr.Fbank()(samples)}, model)["a1"].shape
    (198, 23)
    """
    if not isinstance(utterances, Mapping):
        raise OptionError("utterances must map keys to log mel energies; for a single one, pass {'key': fbank}")
    check_clean_model(clean_model)
    model = clean_model.vts
    results = {key: as_feats(bands, model.gmm.dim, "the clean model's bands") for key, bands in utterances.items()}
    present = [key for key, bands in results.items() if len(bands)]
    if present:
        estimate = compensate([results[key] for key in present], model)
        results |= {key: clean + estimate.channel for key, clean in zip(present, estimate.clean, strict=True)}
    return results
