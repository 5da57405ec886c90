"""How a long computation says how far it is, without knowing who watches."""

from collections.abc import Callable

watchers: list[Callable[[str, int, int], None]] = []


def report(stage: str, done: int, total: int) -> None:
    for watcher in watchers:
        watcher(stage, done, total)
