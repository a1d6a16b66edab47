"""A kernel is compiled without the features that its records lack."""

from typing import Any, NamedTuple

import numpy as np

from wpmec_gym.numerics import entry, feature, kernel


class Part(NamedTuple):
    size: float
    extra: Any


class Whole(NamedTuple):
    part: Part
    count: int


@feature
def has_extra(part):
    return part.extra is not None


def test_a_branch_that_the_types_rule_out_is_not_compiled():
    @kernel
    def first(values):
        return values[0]

    def total(whole):
        part, count, _, _ = whole.part, whole.count, 0, 0
        plain = not has_extra(part)
        value = part.size * count + (0.0 if plain else first(part.extra))
        return value + first(whole.part.extra) if whole.part.extra is not None and count else value

    total.__module__ = "a notebook"
    total = entry("the trial")(total)
    assert (total(Whole(Part(2.0, None), 3)), first.signatures) == (6, [])
    assert total(Whole(Part(2.0, np.array([0.5])), 3)) == 7
