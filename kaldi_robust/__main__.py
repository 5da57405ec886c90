"""`python -m kaldi_robust` is the `kaldi-robust` command."""

import sys

from kaldi_robust.programs import main

sys.exit(main())
