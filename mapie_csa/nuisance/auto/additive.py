"""A smooth additive model with a few interactions, stored as tables to interpolate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.ridge import fit_grouped_ridge

_MOST_CELLS = 20_000_000  # of the design; more rows are left to the boosted trees
_MOST_TERMS = 600
_MOST_CURVES = 30
_MOST_PAIRS = 8
_SPARSITY = 0.25


@dataclass(frozen=True)
class Axis:
    """The knots of one column. A table has an entry for each, and a last one for NaN."""

    column: int
    knots: Floats

    def locate(self, Z: Floats) -> tuple[Ints, Floats]:
        """The entry at or before each value, and the share of the way to the next."""
        size = len(self.knots)
        position = np.interp(Z[:, self.column], self.knots, np.arange(size))
        position[np.isnan(Z[:, self.column])] = size
        before = np.minimum(position.astype(np.intp), size - 1)
        return before, position - before

    def look_up(self, table: Floats, Z: Floats) -> Floats:
        before, share = self.locate(Z)
        share = share if table.ndim == 1 else share[:, None]
        return table[before] * (1 - share) + table[before + 1] * share


@dataclass(frozen=True)
class Additive:
    """Predicts row by row, without matrix products, so no row's rounding depends on another."""

    intercept: float
    curves: tuple[tuple[Axis, Floats], ...]
    surfaces: tuple[tuple[Axis, Axis, Floats], ...]
    binary: bool

    def predict(self, Z: Floats) -> Floats:
        total = np.full(len(Z), self.intercept)
        for axis, table in self.curves:
            values = Z[:, axis.column]
            total += np.where(
                np.isnan(values), table[-1], np.interp(values, axis.knots, table[:-1])
            )
        for first, second, table in self.surfaces:
            (i, a), (j, b) = first.locate(Z), second.locate(Z)
            total += (1 - a) * ((1 - b) * table[i, j] + b * table[i, j + 1])
            total += a * ((1 - b) * table[i + 1, j] + b * table[i + 1, j + 1])
        return expit(total) if self.binary else total


@dataclass(frozen=True)
class _Term:
    """Functions of one column or of two, each given as a table, that share a penalty."""

    kind: str
    axes: tuple[Axis, ...]
    bases: tuple[Floats, ...]

    def design(self, Z: Floats) -> Floats:
        parts = [axis.look_up(basis, Z) for axis, basis in zip(self.axes, self.bases, strict=True)]
        if len(parts) == 1:
            return parts[0]
        return (parts[0][:, :, None] * parts[1][:, None, :]).reshape(len(Z), -1)


def fit_additive(
    Z: Floats, y: Floats, categorical: Bools, *, binary: bool, sparse: bool, seed: int
) -> Additive:
    """``sparse`` suits a few strong columns, and otherwise all columns share their penalties."""
    rows = _MOST_CELLS // min(_MOST_TERMS, 1 + 10 * Z.shape[1])
    if len(y) > rows:
        chosen = np.random.default_rng(seed).choice(len(y), rows, replace=False)
        Z, y = Z[chosen], y[chosen]
    Z = np.asfortranarray(Z)
    columns = _ranked_columns(Z, y, categorical)
    terms = _main_terms(columns, Z, curved=sparse)
    model, terms = _fit(terms, Z, y, binary, sparse)
    if sparse and (pairs := _interactions(columns[:_MOST_CURVES], model, Z, y)):
        model, _ = _fit(terms + pairs, Z, y, binary, sparse)
    return model


def _ranked_columns(Z: Floats, y: Floats, categorical: Bools) -> list[tuple[Axis, bool]]:
    """The columns that vary, those most associated with y first."""
    ranked = []
    probabilities = np.linspace(0, 1, 9 if len(y) < 3000 else 15)
    centred = y - y.mean()
    for j, is_categorical in enumerate(categorical):
        values = np.sort(Z[:, j])
        values = values[: np.searchsorted(values, np.nan)]
        if not len(values) or (values[0] == values[-1] and len(values) == len(y)):
            continue
        if is_categorical:  # a code without rows gets the average effect
            knots = np.arange(values[-1] + 2)
        else:
            knots = np.unique(values[(probabilities * (len(values) - 1)).astype(int)])
        axis = Axis(j, knots)
        cell = np.rint(np.add(*axis.locate(Z))).astype(np.intp)
        counts = np.bincount(cell)
        explained = np.sum(np.bincount(cell, centred) ** 2 / np.maximum(counts, 1))
        ranked.append((explained - centred.var() * np.count_nonzero(counts), axis, is_categorical))
    return [(axis, bool(flag)) for _, axis, flag in sorted(ranked, key=lambda item: -item[0])]


def _waves(axis: Axis, Z: Floats, most: int) -> Floats:
    """Cosines over the knots, damped so that rough shapes need more evidence."""
    size = len(axis.knots)
    frequency = np.arange(1, min(size, most + 1))
    waves = np.cos(np.pi * np.outer(np.linspace(0, 1, size), frequency)) / frequency**1.5
    return _centred(axis, np.vstack([waves, np.zeros(len(frequency))]), Z)


def _centred(axis: Axis, basis: Floats, Z: Floats) -> Floats:
    return basis - axis.look_up(basis, Z).mean(axis=0)


def _main_terms(columns: list[tuple[Axis, bool]], Z: Floats, curved: bool) -> list[_Term]:
    terms, width = [], 0
    for rank, (axis, is_categorical) in enumerate(columns):
        size, values = len(axis.knots), Z[:, axis.column]
        bases = {}
        if is_categorical:
            bases["levels"] = _centred(axis, np.eye(size + 1, size), Z)
        elif size > 1:
            unit = np.abs(axis.knots).max()
            line = (axis.knots / unit - np.nanmean(values / unit)) / np.nanstd(values / unit)
            bases["line"] = np.append(line, 0)[:, None]
            if curved and size > 2 and rank < _MOST_CURVES:
                bases["curve"] = _waves(axis, Z, size)
        if np.isnan(values).any():
            bases["missing"] = _centred(axis, np.eye(size + 1)[:, -1:], Z)
        width += sum(basis.shape[1] for basis in bases.values())
        if width > _MOST_TERMS:
            break
        terms += [_Term(kind, (axis,), (basis,)) for kind, basis in bases.items()]
    return terms


def _interactions(
    columns: list[tuple[Axis, bool]], model: Additive, Z: Floats, y: Floats
) -> list[_Term]:
    """The pairs of columns whose product explains more of the residuals than chance would."""
    effects = {axis.column: table for axis, table in model.curves}
    factors = []
    for axis, is_categorical in columns:
        if not is_categorical or len(axis.knots) <= 4:
            factors.append((axis, _waves(axis, Z, 3)))
        elif axis.column in effects:
            effect = effects[axis.column]
            factors.append((axis, effect[:, None] / np.abs(effect).max()))
    factors = [(axis, basis) for axis, basis in factors if basis.shape[1]]
    if len(factors) < 2:
        return []
    trends = np.column_stack([axis.look_up(basis[:, 0], Z) for axis, basis in factors])
    scaled = trends * (y - model.predict(Z))[:, None]
    first, second = np.triu_indices(len(factors), 1)
    z = (np.abs(scaled.T @ trends) / np.sqrt(scaled.T**2 @ trends**2 + 1e-100))[first, second]
    best = np.argsort(-z)[:_MOST_PAIRS]
    best = best[z[best] > max(2.0, np.sqrt(2 * np.log(len(z))))]
    pairs = [(factors[first[k]], factors[second[k]]) for k in best]
    return [_Term("pair", (a[0], b[0]), (a[1], b[1])) for a, b in pairs]


def _fit(
    terms: list[_Term], Z: Floats, y: Floats, binary: bool, sparse: bool
) -> tuple[Additive, list[_Term]]:
    """The model, and the terms that it uses."""
    blocks = [np.ones((len(y), 1)), *(term.design(Z) for term in terms)]
    widths = [block.shape[1] for block in blocks]
    kinds = list(dict.fromkeys(term.kind for term in terms))
    groups = [0, *(1 + (k if sparse else kinds.index(t.kind)) for k, t in enumerate(terms))]
    design = np.hstack(blocks)
    del blocks
    coefficients = fit_grouped_ridge(
        design, y, np.repeat(groups, widths), binary=binary, sparsity=_SPARSITY * sparse
    )
    intercept, *parts = np.split(coefficients, np.cumsum(widths)[:-1])
    used = [(term, part) for term, part in zip(terms, parts, strict=True) if part.any()]
    curves: dict[int, tuple[Axis, Floats]] = {}
    surfaces = []
    for term, part in used:
        axis, basis = term.axes[0], term.bases[0]
        if term.kind == "pair":
            table = basis @ part.reshape(basis.shape[1], -1) @ term.bases[1].T
            surfaces.append((axis, term.axes[1], table))
        else:
            so_far = curves[axis.column][1] if axis.column in curves else 0.0
            curves[axis.column] = axis, so_far + basis @ part
    model = Additive(float(intercept[0]), tuple(curves.values()), tuple(surfaces), binary)
    return model, [term for term, _ in used]
