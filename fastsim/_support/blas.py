"""Holds BLAS to one thread while fastsim's own threads work, and gives its count back after."""

import os
import threading
from collections.abc import Callable
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[tuple[Callable[[], int | None], Callable[[int], object]]]:
    """The getter and the setter of each BLAS library's thread count.

    From version 3.8, threadpoolctl's public setter obeys only the first thread that calls it. Here
    one fit lowers the count and another may restore it, and neither should claim it from a user.
    """
    return [
        (each.get_num_threads, getattr(each, "_real_set_num_threads", each.set_num_threads))
        for each in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


class _SerialBlas:
    """A count is mostly global: the first caller in lowers it, and the last one out restores it.

    Some libraries keep one for each thread. A later caller then still finds its own count high.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()  # A finaliser may call `restore` at any time.
        self.users: dict[object, list[int]] = {}  # The counts that each is to get back.
        self.counts: list[int] = []  # That the first caller found.
        self.by_thread: set[int] = set()

    def lower(self, user: object) -> list[int]:
        """Set BLAS to one thread. Return the counts that this thread would otherwise have."""
        with self.lock:
            found = [get() or 1 for get, _ in _libraries()]
            high = [k for k, count in enumerate(found) if count > 1]
            if self.users:
                self.by_thread.update(high)
            else:
                self.counts, self.by_thread = found, set()
            counts = [own if k in self.by_thread else self.counts[k] for k, own in enumerate(found)]
            self.users[user] = counts
            for k in high:
                _, put = _libraries()[k]
                put(1)
            return counts

    def restore(self, user: object) -> None:
        """Restore the counts. If this or `lower` was interrupted, another call completes it."""
        if user not in self.users:
            return
        with self.lock:
            for k, (_, put) in enumerate(_libraries()):
                if self.users[user][k] > 1 and (k in self.by_thread or len(self.users) == 1):
                    put(self.users[user][k])
            del self.users[user]

    def forget_other_threads(self) -> None:
        """A forked child has none of the threads that held the lock or the limit."""
        self.lock = threading.RLock()
        if self.users:
            self.users = {self: self.counts}
            self.restore(self)


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)
