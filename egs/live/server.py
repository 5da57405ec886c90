"""A server that cleans many calls at once, on this machine's loopback address.

A caller sends 16-bit samples with no header, and gets as many back. Every 20 ms, all that has arrived is cleaned in
one call. It takes any audio, and needs no further package. Try it with SoX and netcat:

    sox call.wav -t s16 -r 8000 -c 1 - | nc -N 127.0.0.1 5060 | sox -t s16 -r 8000 -c 1 - cleaner.wav
"""

import argparse
import asyncio

import numpy as np

import kaldi_robust as kr

ROUND_SECONDS = 0.02
MOST_BYTES = 1 << 14  # of one call in one round, so that none holds up the others


async def clean_in_rounds(waiting: list) -> None:
    while True:
        await asyncio.sleep(ROUND_SECONDS)
        if calls := waiting.copy():
            waiting.clear()
            streams, chunks, replies = zip(*calls, strict=True)
            for reply, output in zip(
                replies, await asyncio.to_thread(kr.process_streams, streams, chunks), strict=True
            ):
                reply.set_result(output)


async def main(port: int, rate: int) -> None:
    waiting = []

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        stream, odd = kr.EnhanceStream(rate), b""
        try:
            while received := await reader.read(MOST_BYTES):
                data, reply = odd + received, asyncio.get_running_loop().create_future()
                odd = data[len(data) // 2 * 2 :]
                waiting.append((stream, np.frombuffer(data, "<i2", len(data) // 2), reply))
                writer.write((await reply).round().astype("<i2").tobytes())
                await writer.drain()
            writer.write(stream.finish().round().astype("<i2").tobytes())
        except ConnectionError:  # the caller hung up
            pass
        finally:
            writer.close()

    kr.enhance(np.zeros(rate), rate, online=True)  # the first run compiles the kernels
    server = await asyncio.start_server(serve, "127.0.0.1", port)
    print(f"Listening on port {server.sockets[0].getsockname()[1]}", flush=True)
    await clean_in_rounds(waiting)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("port", type=int, nargs="?", default=5060, help="0 takes a free one (5060)")
    parser.add_argument("rate", type=int, nargs="?", default=8000, help="of the calls, in Hz (8000)")
    arguments = parser.parse_args()
    asyncio.run(main(arguments.port, arguments.rate))
