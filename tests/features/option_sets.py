"""Seeded random option sets that Kaldi accepts."""

import numpy as np

from kaldi_robust.dsp.framing import WINDOWS


def random_options(kind, seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    def switches(*names):
        return {name: pick(True, False) for name in names}

    options = {
        "dither": 0,
        "sample_frequency": pick(8000, 16000, 32000),
        "frame_length": pick(20, 25, 32, 40.5),
        "frame_shift": pick(5, 10, 12.5, 50),
        "preemphasis_coefficient": pick(0, 0.9, 0.97),
        "window_type": pick(*WINDOWS),
        "blackman_coeff": pick(0.42, 0.4),
        "energy_floor": pick(0, 1, 1e8),
        **switches("remove_dc_offset", "round_to_power_of_two", "snip_edges", "raw_energy"),
    }
    if kind == "spectrogram":
        return options
    options |= {"num_mel_bins": pick(15, 23, 40), "low_freq": pick(0, 20, 64), "high_freq": pick(0, -400, 3700)}
    options |= switches("use_energy", "htk_compat")
    if kind == "fbank":
        return options | switches("use_log_fbank", "use_power")
    options |= {"num_ceps": pick(1, 7, 13), "cepstral_lifter": pick(0, 22, 15)}
    if kind == "plp":
        options |= {"lpc_order": pick(12, 14), "compress_factor": pick(0.33333, 0.25), "cepstral_scale": pick(1, 2)}
    return options
