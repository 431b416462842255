"""The `with` statement for whatever holds processes or sockets of a lab."""

from abc import ABC, abstractmethod
from typing import Self


class Closing(ABC):
    """Makes a context manager of a class that has `close`."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
