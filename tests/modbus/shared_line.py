"""A line of ptys, on which each hears what the others send."""

import os
import select
import threading
import tty
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Self


class SharedLine:
    """Carries bytes inside a `with` block. Each name becomes a link to a pty in the folder."""

    def __init__(self, folder: Path, *names: str) -> None:
        self.bytes_from: Counter[str] = Counter()
        self._names: dict[int, str] = {}
        # Held open, so that a pty outlasts a program that closes it.
        self._far_ends: list[int] = []
        for name in names:
            near_end, far_end = os.openpty()
            tty.setraw(far_end)
            os.set_blocking(near_end, False)
            (folder / name).symlink_to(os.ttyname(far_end))
            self._names[near_end] = name
            self._far_ends.append(far_end)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._carry)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        for end in [*self._names, *self._far_ends]:
            os.close(end)

    def _carry(self) -> None:
        while not self._stop.is_set():
            for sender in select.select(list(self._names), [], [], 0.05)[0]:
                data = os.read(sender, 4096)
                self.bytes_from[self._names[sender]] += len(data)
                for receiver in self._names.keys() - {sender}:
                    with suppress(BlockingIOError):  # nobody reads that end
                        os.write(receiver, data)
