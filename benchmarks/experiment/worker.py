"""A process of the local pool: jobs come in on stdin, and lines of progress and outcomes go out."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import BinaryIO


def _listen(source: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """Pass on jobs, and end the process, even in mid-job, once its parent has gone."""
    try:
        while True:
            inbox.put(pickle.load(source))
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles it, and closes our stdin
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy or a solver prints must not reach the outcomes
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, inbox), daemon=True).start()

    from benchmarks.experiment.jobs import run_pickled
    from monoenv.progress import reporting

    def send(message: object) -> None:
        pickle.dump(message, sink)
        sink.flush()

    with reporting(send):
        while True:
            outcome = run_pickled(inbox.get())
            sys.stdout.flush()
            send(outcome)


if __name__ == "__main__":
    main()
