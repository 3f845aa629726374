"""Internal dataclasses that are quick to define."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def struct(cls: type[T]) -> type[T]:
    """A dataclass that is compared by identity, and that the type checker treats as frozen.

    `dataclass` compiles each method that it adds, at every import. With those of a frozen class, that would take a
    tenth of a small run. So only `__init__` is added. Classes that users handle are ordinary frozen dataclasses.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # otherwise `dataclass` writes one from the signature
    return dataclass(cls, eq=False, repr=False)
