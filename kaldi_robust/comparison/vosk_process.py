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
            recognizer = vosk.KaldiRecognizer(model, audio.getframerate())
            results = []
            while chunk := audio.readframes(_CHUNK_SAMPLES):
                if recognizer.AcceptWaveform(chunk):
                    results.append(recognizer.Result())
        results.append(recognizer.FinalResult())
        sentences = [json.loads(result).get("text", "").encode() for result in results]
        sys.stdout.buffer.write(b" ".join([key, *sentences]) + b"\n")
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main(sys.argv[1])
