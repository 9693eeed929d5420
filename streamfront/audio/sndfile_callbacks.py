"""libsndfile reaches a Python file through callbacks, in which an exception is lost and looks like the file's end."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

T = TypeVar("T")


class Callbacks:
    """Keeps what goes wrong in them, and raises it once libsndfile has returned."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)  # it starts at its first call
        self._failure: Exception | None = None

    def attempt(self, action: Callable[..., T], *arguments: Any, otherwise: T) -> T:
        """For a callback to do whatever may fail."""
        try:
            return action(*arguments)
        except Exception as error:
            self._failure = self._failure or error
            return otherwise

    def call(self, action: Callable[[], T]) -> T:
        """Call libsndfile. Ctrl-C is raised only on the main thread, so the call runs on another."""
        try:
            if threading.current_thread() is not threading.main_thread():
                return action()
            call = self._thread.submit(action)
            try:
                return call.result()
            finally:
                wait([call])  # after Ctrl-C, the file must outlive the call
        finally:
            if self._failure:
                raise self._failure

    def close(self) -> None:
        self._thread.shutdown()
