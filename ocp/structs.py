"""Internal dataclasses that are quick to define."""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def struct(cls: type[T]) -> type[T]:
    """A dataclass that is compared by identity. The type checker treats it as frozen, and checks its arguments.

    `dataclass` compiles each method that it adds, at every import, which would take over a tenth of a small run. So it
    adds none here. Classes that users handle are ordinary frozen dataclasses.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # otherwise `dataclass` writes one from the signature
    made: Any = dataclass(cls, init=False, eq=False, repr=False)
    names = [one.name for one in fields(made)]
    defaults = {one.name: one.default for one in fields(made) if one.default is not MISSING}
    factories = {one.name: one.default_factory for one in fields(made) if callable(one.default_factory)}

    def initialize(self: Any, /, *values: Any, **named: Any) -> None:
        own = vars(self)
        own.update(defaults)
        own.update(zip(names, values, strict=False), **named)
        for name in factories.keys() - own.keys():
            own[name] = factories[name]()

    made.__init__ = initialize
    return cls
