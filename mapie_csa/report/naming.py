"""The ``labels`` of a report: the study's own words for its columns and their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.checks.treatments import Labels
from mapie_csa.words import ROLES


@dataclass(frozen=True)
class Naming:
    """What ``labels`` does not mention keeps its name."""

    treatment: str  # its column's name
    columns: dict[Any, str] = field(default_factory=dict)
    values: dict[tuple[str, Any], str] = field(default_factory=dict)  # by column and value
    anywhere: dict[str, str] = field(default_factory=dict)  # text values, in any column

    @classmethod
    def of(cls, labels: Any, treatment: str, arms: Labels, covariates: Sequence[Any]) -> "Naming":
        """A key means one thing: an arm if it can, else a column, else a role, and else a value."""
        if not isinstance(labels, Mapping | None):
            raise TypeError(
                'labels must be a dict, such as {"wt71": "weight (kg)", "sex": {0: "men", 1: '
                f'"women"}}}}; got {type(labels).__name__}.'
            )
        naming = cls(treatment)
        for key, label in (labels or {}).items():
            if isinstance(label, Mapping):
                naming.values.update({(str(key), v): str(word) for v, word in label.items()})
            elif key in arms and key != treatment:
                naming.values[treatment, key] = str(label)
            elif key in covariates or key == treatment:
                naming.columns[key] = str(label)
            elif key in ROLES[: 2 if len(arms) == 2 else 1]:
                naming.values[treatment, arms[ROLES.index(key)]] = str(label)
            elif isinstance(key, tuple) and len(key) == 2:
                naming.values[str(key[0]), key[1]] = str(label)
            else:  # the outcome or a name in by, or else a value
                naming.columns[key] = naming.anywhere[key] = str(label)
        if len(names := {str(naming.arm(arm)) for arm in arms}) < len(arms):
            raise ValueError(f"labels gives two arms one name: {sorted(names)}. Name each apart.")
        return naming

    def column(self, name: Any) -> str:
        return self.columns.get(name, str(name))

    def level(self, column: Any, value: Any) -> Any:
        """A bare number needs its column, since 0 and 1 mean something else in each."""
        otherwise = self.anywhere.get(value, value) if isinstance(value, str) else value
        return self.values.get((str(column), value), otherwise)

    def arm(self, label: Any) -> Any:
        return self.level(self.treatment, label)

    def groups(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Whose index has a level for each column, as for the groups of an average."""
        index = frame.index
        levels = [
            pd.Index([self.level(name, value) for value in index.get_level_values(k)], dtype=object)
            for k, name in enumerate(index.names)
        ]
        renamed = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        return frame.set_axis(renamed.set_names([self.column(name) for name in index.names]))

    def balance(self, frame: pd.DataFrame) -> pd.DataFrame:
        names = [self.column(column) for column, _ in frame.index]
        levels = pd.Index([self._level_of_row(*key) for key in frame.index], dtype=object)
        return frame.set_axis(pd.MultiIndex.from_arrays([names, levels], names=frame.index.names))

    def _level_of_row(self, column: Any, level: Any) -> Any:
        """A 0/1 column has one row without a level, which is the share of its 1s."""
        named = {value for name, value in self.values if name == str(column)}
        return self.level(column, 1 if level == "" and named == {0, 1} else level)

    def calibration(self, calibration: GammaCalibration) -> GammaCalibration:
        ratios = calibration.odds_ratios
        return replace(
            calibration,
            odds_ratios=ratios.set_axis([self.column(name) for name in ratios.columns], axis=1),
            treatment_name=self.column(self.treatment),
        )
