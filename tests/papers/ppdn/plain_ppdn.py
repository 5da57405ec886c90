"""Kim and Stern's equations in plain float64 NumPy, apart from the package: an oracle, and a speed baseline."""

import numpy as np
from scipy.signal import lfilter


def gammatone(rate, size, channels):
    """|H|² as (channels, bins), evenly spaced in ERB number from 200 Hz."""
    ends = 9.26449 * np.log1p(np.array([200, rate / 2]) / (24.7 * 9.26449))
    centres = 24.7 * 9.26449 * np.expm1(np.linspace(*ends, channels, endpoint=False) / 9.26449)[:, None]
    detuning = (np.arange(size // 2 + 1) * rate / size - centres) / (1.019 * (24.7 + centres / 9.26449))
    return np.abs((1 + 1j * detuning) ** -4) ** 2


def ratio(powers):
    """Equation 3."""
    return np.log(powers.mean(axis=0)) - np.log(powers).mean(axis=0)


def batch_weights(powers, clean):
    """Equations 5, 6 and 11."""
    relative = powers / powers.max(axis=0)
    a = np.ones(len(clean))
    logs = np.log(relative)
    for _ in range(30):
        raised = relative**a
        slope = (raised * logs).sum(axis=0) / raised.sum(axis=0) - logs.mean(axis=0)
        previous = a
        a = np.clip(a - (ratio(raised) - clean) / slope, 1, 10)
        if np.abs(a - previous).max() < 1e-6:
            break
    return relative ** (a - 1) / a


def online_weights(powers, clean, forgetting=0.98, limited=True):
    """Equations 13 to 19. Also the running ratio at each frame from the tenth."""
    whole = np.arange(1, 11)[:, None]
    channels = np.arange(len(clean))
    s1 = s2 = peak = smooth = 0
    weights = np.empty_like(powers)
    ratios = []
    for i, power in enumerate(powers):
        keep = i / (i + 1) if i < 10 else min(i / (i + 1), forgetting)
        s1 = keep * s1 + (1 - keep) * power**whole
        s2 = keep * s2 + (1 - keep) * whole * np.log(power)
        peak = np.maximum(forgetting * peak, power)
        smooth = keep * smooth + (1 - keep) * peak
        if i < min(9, len(powers) - 1):
            continue
        g = np.log(s1) - s2
        lower = np.clip((g < clean).sum(axis=0) - 1, 0, 8)
        below, above = g[lower, channels], g[lower + 1, channels]
        a = np.clip(lower + 1 + (clean - below) / (above - below), 1, 10)
        frames = slice(0 if i < 10 else i, i + 1)
        weights[frames] = np.minimum(powers[frames] / smooth, 1 if limited else np.inf) ** (a - 1) / a
        ratios.append(g[0])
    return weights, np.array(ratios)


class Chain:
    """The analysis of one signal, and its resynthesis."""

    def __init__(self, samples, rate, window_length=100, num_channels=40):
        self.count = len(samples)
        self.length = int(rate * window_length // 1000)
        self.shift = rate // 100
        self.size = 2 ** int(np.ceil(np.log2(self.length)))
        self.lead = (self.length - 1) // self.shift  # the frames that start before the signal
        padded = np.pad(lfilter([1, -0.97], 1, samples), (self.lead * self.shift, self.length - 1))
        frames = np.lib.stride_tricks.sliding_window_view(padded, self.length)[:: self.shift]
        self.spectra = np.fft.rfft(frames * np.hamming(self.length), self.size)
        self.filters = gammatone(rate, self.size, num_channels)
        whole = self.spectra[self.lead :][: (self.count - self.length) // self.shift + 1]
        self.powers = np.abs(whole) ** 2 @ (self.filters * (self.filters >= 1e-5)).T

    def resynthesise(self, weights, synthesis_window=True):
        weights = np.pad(weights, ((self.lead, len(self.spectra) - self.lead - len(weights)), (0, 0)), "edge")
        filters = self.filters * (self.filters >= 1e-5 * self.filters.sum(axis=0))
        window = np.hamming(self.length)
        frames = np.fft.irfft(self.spectra * np.sqrt(weights @ filters / filters.sum(axis=0)))[:, : self.length]
        sums, norms = np.zeros((2, len(frames) * self.shift + self.length))
        again = window if synthesis_window else 1
        for i, frame in enumerate(frames * again):
            sums[i * self.shift :][: self.length] += frame
            norms[i * self.shift :][: self.length] += window * again
        kept = slice(self.lead * self.shift, self.lead * self.shift + self.count)
        return lfilter([1], [1, -0.97], sums[kept] / norms[kept])
