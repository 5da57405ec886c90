"""Print a Kaldi text for the wav.scp on standard input, by the Vosk model that the argument names.

Vosk's library brings its own copy of OpenFst, which deadlocks beside another, so it gets a process to itself.
"""

import json
import sys
import wave

_CHUNK_SAMPLES = 4000  # as in Vosk's examples. It looks for the end of a sentence after each chunk.


def main(folder: str) -> None:
    import vosk

    model = vosk.Model(folder)
    for line in sys.stdin.buffer:
        key, path = line.rstrip(b"\n").split(b" ", 1)
        with open(path, "rb") as file, wave.open(file) as audio:
            recognizer, results = vosk.KaldiRecognizer(model, audio.getframerate()), []
            while chunk := audio.readframes(_CHUNK_SAMPLES):
                if recognizer.AcceptWaveform(chunk):
                    results.append(recognizer.Result())
        words = [json.loads(result).get("text", "").encode() for result in [*results, recognizer.FinalResult()]]
        sys.stdout.buffer.write(b" ".join([key, *words]) + b"\n")
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(sys.argv[1])
