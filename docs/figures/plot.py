"""Draw docs/img/plot.png with `kaldi-robust plot`: one utterance as audio, as a filter bank, and equalised.

python -m docs.figures.plot WAV_SCP
"""

import io
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

from docs.figures.command_line import named_wav_scp

ROOT = Path(__file__).resolve().parents[2]
UTTERANCE = "fash-cen1-b"


def main(wav_scp: Path) -> None:
    launcher = [sys.executable, str(ROOT / "bin/kaldi-robust")]
    fbank = shlex.join([*launcher, "compute-fbank-feats", f"scp:{wav_scp}", "ark:-"])
    heq = shlex.join([*launcher, "apply-heq", "ark:-", "ark:-"])
    inputs = f"scp:{wav_scp}", f"ark:{fbank} |", f"ark:{fbank} | {heq} |"
    options = f"--key={UTTERANCE}", "--titles=Audio,Filter bank,Equalised"
    picture = subprocess.check_output([*launcher, "plot", *options, *inputs, "-"])
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(64).save(ROOT / "docs/img/plot.png", optimize=True)


if __name__ == "__main__":
    main(named_wav_scp(__doc__, "train"))
