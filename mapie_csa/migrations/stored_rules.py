"""The classes that pickled treatment rules name, mapped to today's."""

import sys
from types import ModuleType

from mapie_csa.analysis.rules.rule import RuleLeaf
from mapie_csa.analysis.rules.tree import Policy

# By the module of ``analysis.rules`` that held it.
_MOVED_CLASSES = {"policy": Policy, "rule_record": RuleLeaf}


def install() -> None:
    for module, cls in _MOVED_CLASSES.items():
        old = f"mapie_csa.analysis.rules.{module}"
        setattr(sys.modules.setdefault(old, ModuleType(old)), cls.__name__, cls)
