"""Numbers and names as a reader would write them."""

import html
import math
from collections.abc import Iterable

WHO = {"all": "everyone", "treated": "the treated", "control": "the controls"}


def number(value: float, digits: int = 3) -> str:
    """At least so many significant digits, with thousands apart and no needless exponent."""
    if math.isnan(value):
        return "not known"
    if math.isinf(value):
        return "unbounded"
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(decimals, 0)}f}"


def span(low: float, high: float, digits: int = 3) -> str:
    first, last = number(low, digits), number(high, digits)
    if math.isinf(low) != math.isinf(high):
        return f"{first} or more" if math.isinf(high) else f"{last} or less"
    return first if first == last else f"{first} to {last}"


def withstood(gamma: float) -> str:
    """A gamma-value, rounded down so that it claims no more than was shown."""
    return f"{math.floor(100 * gamma) / 100:,.2f}"


def percent(share: float) -> str:
    """A level or a rate, as it was given."""
    return f"{100 * share:g}%"


def notebook_html(title: str, table: str, paragraphs: Iterable[str]) -> str:
    """``table`` is HTML already. The classes keep MathJax from reading dollar signs in names."""
    text = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs)
    heading = f"<p><strong>{html.escape(title)}</strong></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{text}</div>'


def share(value: float) -> str:
    """Rounded down, as befits "at least"."""
    digits = 0 if value >= 0.1 or value == 0 else 1 if value >= 0.001 else 3
    return f"{math.floor(value * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"
