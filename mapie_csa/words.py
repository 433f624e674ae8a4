"""Numbers and names as a reader would write them."""

import html
import math
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

WHO = {
    "all": "everyone",
    "treated": "the treated",
    "control": "the controls",
    "overlap": "those in the overlap",
}
ROLES = ("control", "treated")  # of the two arms of a comparison
_ANSWERS = ("yes", "no", "true", "false")


def is_a_name(label: object) -> bool:
    """Whether an arm's label can stand alone in a sentence, as "placebo" can and "yes" cannot."""
    return isinstance(label, str) and label.lower() not in _ANSWERS and not label.isdigit()


def arm_name(treatment: str, label: object) -> str:
    return str(label) if is_a_name(label) else f"{treatment} = {label}"


def number(value: float, digits: int = 3, rounding: str = ROUND_HALF_EVEN) -> str:
    """At least so many significant digits, with thousands apart and no needless exponent."""
    if math.isnan(value):
        return "not known"
    if math.isinf(value):
        return "unbounded"
    if value == 0:
        return "0"
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    decimals = digits - 1 - exponent
    is_plain = 1e-5 <= abs(value) < 1e15
    decimals = max(decimals, 0) if is_plain else decimals
    # Through 13 digits, so that the last bit of a sum does not push a bound a whole step outwards.
    exact = Decimal(f"{value:.{max(13, exponent + 1 if is_plain else 0)}g}")
    rounded = float(exact.quantize(Decimal(1).scaleb(-decimals), rounding))
    return f"{rounded:,.{decimals}f}" if is_plain else f"{rounded:.{digits}g}"


def outwards(low: float, high: float, digits: int = 3) -> tuple[str, str]:
    """Two bounds, rounded so that they claim no more than was shown. A point stays a point."""
    if math.isclose(low, high):
        return number(low, digits), number(low, digits)
    return number(low, digits, ROUND_FLOOR), number(high, digits, ROUND_CEILING)


def span(low: float, high: float, digits: int = 3) -> str:
    first, last = outwards(low, high, digits)
    if math.isinf(low) != math.isinf(high):
        return f"{first} or more" if math.isinf(high) else f"{last} or less"
    return first if first == last else f"{first} to {last}"


def withstood(gamma: float) -> str:
    """A gamma-value, rounded down so that it claims no more than was shown."""
    return f"{math.floor(100 * gamma) / 100:,.2f}" if gamma < 100 else f"{math.floor(gamma):,}"


def percent(share: float) -> str:
    """A level or a rate, as it was given."""
    return f"{100 * share:g}%"


def rough_percent(share: float) -> str:
    """A measured share, to two digits, and never 0% or 100% unless it is that."""
    return "over 99%" if 0.995 <= share < 1 else f"{float(f'{100 * share:.2g}'):g}%"


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def some_of(names: Sequence[str], most: int) -> str:
    """A list in words, which counts those past the ``most``."""
    more = [f"{len(names) - most:,} more"] if len(names) > most else []
    return listed([*names[:most], *more])


def counted(count: int, one: str, several: str | None = None) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def in_doubt(doubts: Sequence[str]) -> list[str]:
    """Sentences to put before results, or none."""
    if not doubts:
        return []
    why = "; ".join(doubts)
    return [f"These results are in doubt. Do not rely on them yet: {why} (see the warnings)."]


def notebook_html(title: str, table: str, paragraphs: Iterable[str]) -> str:
    """``table`` is HTML already. The classes keep MathJax from reading dollar signs in names."""
    text = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs)
    heading = f"<p><strong>{html.escape(title)}</strong></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{text}</div>'


def share(value: float) -> str:
    """Rounded down, as befits "at least"."""
    return _percent_outwards(value, math.floor)


def share_at_most(value: float) -> str:
    """Rounded up."""
    return _percent_outwards(value, math.ceil)


def _percent_outwards(value: float, towards: Callable[[float], int]) -> str:
    digits = 0 if value >= 0.1 or value == 0 else 1 if value >= 0.001 else 3
    return f"{towards(round(value * 10 ** (digits + 2), 9)) / 10**digits:.{digits}f}%"
