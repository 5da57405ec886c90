import { readFileSync } from "node:fs";

const HELP = `Usage: node client.mjs GRAPH

Cleans 16-bit samples with no header, from standard input to standard output, with the exported graph and no Python.
It takes any audio. The same calls work in a browser. In this script's folder, run:

    npm install
    kaldi-robust export enhance.onnx
    sox noisy.wav -t s16 -r 16000 -c 1 - | node client.mjs enhance.onnx | sox -t s16 -r 16000 -c 1 - cleaner.wav

The export needs the extra onnx.`;
const DELAY_STEPS = 6; // the graph's delay_samples, in steps of 10 ms

if (process.argv[2] === "--help") {
  console.log(HELP);
  process.exit(0);
}
if (process.argv.length !== 3) {
  console.error(HELP);
  process.exit(1);
}

const ort = await import("onnxruntime-web");
ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(readFileSync(process.argv[2]));
const [step, stateSize] = session.inputMetadata.map((input) => input.shape[1]);
let state = new ort.Tensor("float32", new Float32Array(stateSize), [1, stateSize]);
let steps = 0;
let owed = 0;

async function clean(bytes) {
  const samples = new Float32Array(step);
  for (let n = 0; 2 * n + 1 < bytes.length; n++, owed++) samples[n] = bytes.readInt16LE(2 * n) / 32768;
  const result = await session.run({ samples: new ort.Tensor("float32", samples, [1, step]), state });
  state = result.next_state;
  if (++steps <= DELAY_STEPS) return;
  const ready = result.enhanced.data.slice(0, owed);
  owed -= ready.length;
  const output = Int16Array.from(ready, (x) => Math.max(-32768, Math.min(32767, Math.round(32768 * x))));
  process.stdout.write(Buffer.from(output.buffer));
}

let held = Buffer.alloc(0);
for await (const data of process.stdin) {
  for (held = Buffer.concat([held, data]); held.length >= 2 * step; held = held.subarray(2 * step)) {
    await clean(held.subarray(0, 2 * step));
  }
}
await clean(held);
while (owed) await clean(Buffer.alloc(0));
