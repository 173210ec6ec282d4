"""What a source adds to a results file beside the statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Metadata:
    attributes: Mapping[str, Any] = field(default_factory=dict)
    datasets: Mapping[str, Any] = field(default_factory=dict)  # by path, such as "dumps/name"
    warnings: Sequence[str] = ()  # these come before the run's own
