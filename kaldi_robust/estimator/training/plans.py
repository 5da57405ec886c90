"""What happens to the speech of a training example, and how often."""

from __future__ import annotations

from typing import NamedTuple

from kaldi_robust.simulate.draws import Rng, chance


class Plan(NamedTuple):
    """What happens to the speech of one scene. The default is nothing."""

    room: bool = False
    snr: float | None = None
    """In dB, of all the speech before the channel. None adds no noise."""
    music_on_hold: bool = False
    limit: str = ""
    """A band limit: `telephone` or `other`."""
    hiss: float | None = None
    """The ratio in dB to the noise of the line, which is added after the band limit."""
    clipping: bool = False
    gain_control: bool = False
    codec: bool = False
    narrow: bool = False
    """Whether it is sampled at 8 kHz, for a recogniser that knows no more than its channel gives."""
    speechless: bool = False

    @property
    def telephone(self) -> bool:
        return self.limit == "telephone"


def _draw_snr(rng: Rng, room: bool, channel: bool) -> float | None:
    """Speech that a room or a channel has harmed gets noise less often, and less of it."""
    mild = chance(rng, 0.55 if room or channel else 0.2)
    snr = rng.uniform(10, 35) if mild else rng.uniform(-2, 13)
    if channel:
        noisy_share = 0.55
    elif room:
        noisy_share = 0.78
    else:
        noisy_share = 1.0
    return snr if chance(rng, noisy_share) else None


def draw_plan(rng: Rng) -> Plan:
    """A tenth of the plans leave the speech clean."""
    if chance(rng, 0.1):
        return Plan(narrow=chance(rng, 0.06))
    room = chance(rng, 0.42)
    clipping = chance(rng, 0.08)
    gain_control = chance(rng, 0.08)
    limit = str(rng.choice(["", "telephone", "other"], p=[0.76, 0.18, 0.06]))
    telephone = limit == "telephone"
    if room and limit and chance(rng, 0.5):
        room = False
    snr = _draw_snr(rng, room, channel=bool(limit) or clipping)
    music_on_hold = chance(rng, 0.18 if limit else 0.03)
    hissing = chance(rng, 0.45 if limit or room else 0.08)
    return Plan(
        room=room,
        snr=snr,
        music_on_hold=music_on_hold,
        limit=limit,
        hiss=rng.uniform(22, 50) if hissing else None,
        clipping=clipping,
        gain_control=gain_control,
        codec=chance(rng, 0.6 if telephone else 0.06),
        narrow=chance(rng, 0.15 if telephone else 0.03),
        speechless=snr is not None and chance(rng, 0.035),
    )
