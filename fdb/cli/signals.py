"""Ends a job on SIGTERM or Ctrl-C, whatever its threads are waiting for."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

# This is long enough for Prefect to record the end of its flow.
GRACE_SECONDS = 1.0


@contextmanager
def stop_on_signals(on_signal: Callable[[], None]) -> Iterator[None]:
    """End the process promptly if SIGTERM or SIGINT arrives during the block.

    `on_signal` is called first, on a thread of its own, and has a moment to finish.

    Python would wait for each task to end, and one may be waiting for a lock. Prefect replaces the
    handlers while a flow runs, so signals are read from a wakeup socket instead. A job that is cut
    short loses only its open transactions.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(target=_listen, args=(receiver, on_signal), daemon=True).start()
    previous_fd = signal.set_wakeup_fd(sender.fileno())
    previous_handler = signal.signal(signal.SIGTERM, lambda signal_number, _: _stop(signal_number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
        signal.set_wakeup_fd(previous_fd)
        sender.close()


def _listen(receiver: socket.socket, on_signal: Callable[[], None]) -> None:
    """Read signal numbers from the wakeup socket, and stop the process on SIGTERM or SIGINT."""
    with receiver:
        while signal_byte := receiver.recv(1):
            if signal_byte[0] in (signal.SIGTERM, signal.SIGINT):
                threading.Thread(target=on_signal, daemon=True).start()
                time.sleep(GRACE_SECONDS)
                _stop(signal_byte[0])


def _stop(signal_number: int) -> None:
    """Say that the job was stopped, kill its workers, and exit as a shell reports that signal."""
    with suppress(OSError):
        os.write(sys.stderr.fileno(), b"Stopped. The next run finishes what this one began.\n")
    for worker in psutil.Process().children():
        with suppress(psutil.Error):
            worker.kill()
    os._exit(128 + signal_number)
