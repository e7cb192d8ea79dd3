"""Let one Ctrl-C stop the tuning, and no further one stop the return to a safe input."""

from __future__ import annotations

import signal
import threading
from typing import Any

STOPPING = [x for x in signal.Signals if x.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class Interrupts:
    """Within it, the first signal acts as usual unless it is ``deaf``, and later ones are lost."""

    def __enter__(self) -> Interrupts:
        self.deaf = False
        main = threading.current_thread() is threading.main_thread()
        handlers = {number: signal.getsignal(number) for number in STOPPING if main}
        self._usual: dict[int, Any] = {k: x for k, x in handlers.items() if callable(x)}
        for number in self._usual:
            signal.signal(number, self._hear)
        return self

    def _hear(self, number: int, frame: Any) -> None:
        if not self.deaf:
            self.deaf = True
            self._usual[number](number, frame)

    def __exit__(self, *_: Any) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)
