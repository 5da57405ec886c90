"""Scenes in a user's own noise, and general ones that keep the estimator from forgetting."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.corpus.material import Material
from kaldi_robust.estimator.bands import Bands
from kaldi_robust.estimator.training.scenes import Mixer, Plan, draw_plan
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate.channels import colour
from kaldi_robust.simulate.spectra import excerpt, filtered, log_uniform, unit


class _OwnSources(Sources):
    def noise(self, length: int) -> Array:
        """Varied a little, since the recordings show only a part of what the noise can do."""
        rng, samples = self.rng, self.banks["own"][0].samples
        speed = log_uniform(rng, 0.9, 1.1) if rng.random() < 0.5 else 1
        noise = excerpt(samples, int(rng.integers(len(samples))), length, speed)
        return unit(filtered(noise, colour(rng, 2, length)))


class _GeneralMixer(Mixer):
    def __init__(self, sources: Sources, bands: Bands, material: Material) -> None:
        super().__init__(sources, bands)
        self.material = material

    def plan(self) -> Plan:
        """Narrow speech cannot show what the higher bands should hold."""
        plan = draw_plan(self.rng)
        return plan._replace(narrow=plan.narrow or self.material.narrow_speech)


class _OwnMixer(_GeneralMixer):
    def plan(self) -> Plan:
        rng, call = self.rng, self.material.narrow_noise
        return Plan(
            room=rng.random() < (0.7 if self.sources.banks["rooms"] else 0.15),
            snr=rng.uniform(-4, 14),
            limit="telephone" * call,
            codec=call and rng.random() < 0.5,
            narrow=self.material.narrow_speech or (call and rng.random() < 0.5),
            speechless=rng.random() < 0.03,
        )


def mixers(material: Material, bands: Bands, held_out: bool, seed: int) -> tuple[Mixer, Mixer]:
    """That of the user's noise, and the general one."""
    banks, rng = material.held_out if held_out else material.training, np.random.default_rng(seed)
    return _OwnMixer(_OwnSources(banks, rng), bands, material), _GeneralMixer(Sources(banks, rng), bands, material)
