import pickle
from collections.abc import Callable
from dataclasses import field, replace

from ocp.structs import struct


def double(x):
    return 2 * x


@struct
class Sample:
    size: int
    rule: Callable = double
    notes: list = field(default_factory=list)


def test_arguments_and_defaults_are_those_of_a_dataclass():
    first, second = Sample(1), Sample(2, notes=["a"], rule=abs)
    assert vars(first) == {"size": 1, "rule": double, "notes": []}
    assert vars(second) == {"size": 2, "rule": abs, "notes": ["a"]}
    assert first.rule(3) == 6
    assert first.notes is not Sample(1).notes


def test_a_struct_can_be_copied_and_is_compared_by_identity():
    sample = Sample(1, abs, ["a"])
    assert vars(replace(sample, size=2)) == {"size": 2, "rule": abs, "notes": ["a"]}
    copy = pickle.loads(pickle.dumps(sample))
    assert vars(copy) == vars(sample)
    assert copy != sample
