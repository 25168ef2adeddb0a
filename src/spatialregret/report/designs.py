"""What the plots and the page accept."""

from collections.abc import Mapping
from typing import TypeAlias

from spatialregret.synthesis.design import Design

Designs: TypeAlias = Design | Mapping[str, Design]
