"""The ways to give a new unit an interval: a file each, and a line each in this table."""

from mapie_csa.ite.strategies import bonferroni, nested, nested_exact, nested_inexact
from mapie_csa.ite.strategies.protocol import Strategy

STRATEGIES: dict[str, Strategy] = {
    "nested": nested.Nested(),
    "nested_inexact": nested_inexact.NestedInexact(),
    "nested_exact": nested_exact.NestedExact(),
    "bonferroni": bonferroni.Bonferroni(),
}
