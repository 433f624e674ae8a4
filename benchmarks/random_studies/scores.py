"""Random functions of the covariates, each with mean 0 and variance 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

Numbers = dict[str, np.ndarray]  # the drivers, by name

# Squares and products level off at this many standard deviations. Those of a skewed column would
# otherwise put most of a score's variance in a handful of people.
REACH = 3.0
# How much a term's coefficient differs between scores, as a share of its weight. It leaves two
# scores of the same terms correlated by about 2/3, which is what makes the covariates confound.
DISAGREEMENT = 0.7
FORMS: dict[str, Callable[[np.ndarray, np.ndarray, float], np.ndarray]] = {
    "lines": lambda x, other, knot: x,
    "hinges": lambda x, other, knot: np.maximum(x - knot, 0),
    "steps": lambda x, other, knot: 1.0 * (x > knot),
    "squares": lambda x, other, knot: x.clip(-REACH, REACH) ** 2,
    "products": lambda x, other, knot: x.clip(-REACH, REACH) * other.clip(-REACH, REACH),
}
# About the inverse of each form's standard deviation, so that a bend matters as much as a line.
SIZES = {"lines": 1.0, "hinges": 2.0, "steps": 2.0, "squares": 0.7, "products": 1.0}


@dataclass(frozen=True)
class Term:
    shape: str
    column: str
    other: str  # the second factor of a product
    knot: float  # of a hinge or a step
    weight: float

    def __call__(self, numbers: Numbers) -> np.ndarray:
        form = FORMS[self.shape](numbers[self.column], numbers[self.other], self.knot)
        return self.weight * SIZES[self.shape] * form


@dataclass(frozen=True)
class Score:
    terms: list[Term]
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def draw(cls, terms: list[Term], reference: Numbers, rng: np.random.Generator) -> Self:
        """With its own coefficients and sign, and standardised on the ``reference`` people."""
        factors = rng.choice([-1, 1]) * rng.normal(1, DISAGREEMENT, len(terms))
        own = [replace(t, weight=t.weight * f) for t, f in zip(terms, factors, strict=True)]
        values = cls(own)(reference)
        return cls(own, values.mean(), values.std())

    def __call__(self, numbers: Numbers) -> np.ndarray:
        return (sum(term(numbers) for term in self.terms) - self.mean) / self.deviation


def draw_terms(shape: str, columns: list[str], rng: np.random.Generator) -> list[Term]:
    """One for each column, with knots where most people are."""
    others = columns[1:] + columns[:1]
    return [
        Term(shape, column, other, rng.uniform(-1, 1), rng.normal())
        for column, other in zip(columns, others, strict=True)
    ]
