"""Scenes in a user's own noise, and general ones that keep the estimator from forgetting."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import Bands
from kaldi_robust.estimator.training.adaptation.material import OWN_NOISE, Material
from kaldi_robust.estimator.training.plans import Plan, draw_plan
from kaldi_robust.estimator.training.scenes import Mixer
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate.channels import recoloured
from kaldi_robust.simulate.draws import chance, log_uniform
from kaldi_robust.simulate.excerpts import random_start
from kaldi_robust.simulate.mixing import at_unit_power
from kaldi_robust.simulate.spectra import excerpt_at_speed


class _OwnSources(Sources):
    def noise(self, length: int) -> Array:
        """The user's noise, varied a little, since the recordings show only a part of what it can do."""
        rng = self.rng
        (bank,) = self.banks[OWN_NOISE]
        speed = log_uniform(rng, 0.9, 1.1) if chance(rng, 0.5) else 1
        noise = excerpt_at_speed(bank.samples, random_start(rng, bank.samples), length, speed)
        return at_unit_power(recoloured(rng, noise, decibels=2))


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
        """Narrow noise is taken to come from calls, so the speech goes through a telephone too."""
        rng = self.rng
        telephone = self.material.narrow_noise
        return Plan(
            room=chance(rng, 0.7 if self.sources.banks["rooms"] else 0.15),
            snr=rng.uniform(-4, 14),
            limit="telephone" if telephone else "",
            codec=telephone and chance(rng, 0.5),
            narrow=self.material.narrow_speech or (telephone and chance(rng, 0.5)),
            speechless=chance(rng, 0.03),
        )


def mixers(material: Material, bands: Bands, *, held_out: bool, seed: int) -> tuple[Mixer, Mixer]:
    """The mixer of the user's noise, and the general one."""
    banks = material.held_out if held_out else material.training
    rng = np.random.default_rng(seed)
    own = _OwnMixer(_OwnSources(banks, rng), bands, material)
    general = _GeneralMixer(Sources(banks, rng), bands, material)
    return own, general
