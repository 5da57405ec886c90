"""Finding the commands that one of Kaldi's own programs would run."""

from pathlib import Path

import pytest

from kaldi_robust.errors import InputError
from kaldi_robust.io.forbidding import refuse_commands


@pytest.fixture(autouse=True)
def scripts():
    Path("wav.scp").write_text("a a.wav\nb b.ark:12[0:9]\n")
    Path("ours.scp").write_text("a a.wav\n\nb flac -c -d -s - </b.flac |\n")


@pytest.mark.parametrize(
    ("recordings", "segments", "output", "message"),
    [
        ("scp:cat wav.scp |", "segments", "ark:-", "forbids the command in cat wav.scp"),
        ("scp:wav.scp", "cat segments |", "ark:-", "forbids the command in cat segments"),
        ("scp:wav.scp", "segments", "ark:| cat", "forbids the command in ark:"),
        ("scp:ours.scp", "segments", "ark:-", "forbids the command in ours.scp, line 3"),
        ("scp:-", "segments", "ark:-", "only a regular file can be checked"),
    ],
)
def test_a_command_in_any_place_is_refused(recordings, segments, output, message):
    with pytest.raises(InputError, match=message):
        refuse_commands(recordings, [segments], output)


def test_files_pass_and_our_own_lines_may():
    refuse_commands("scp:wav.scp", ["segments"], "ark:-")
    refuse_commands("ark:-")
    refuse_commands("scp:ours.scp", allow_file_lines=True)
