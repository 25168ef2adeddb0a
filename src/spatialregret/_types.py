"""What the public functions accept. Import these under ``TYPE_CHECKING``: they name heavy libraries."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import control
import networkx
from numpy.typing import ArrayLike
from scipy import sparse

from spatialregret.model.graph import Graph, Label

Matrix: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
GraphLike: TypeAlias = Graph | networkx.Graph | Matrix
LinearSystem: TypeAlias = control.StateSpace | control.TransferFunction | Matrix  # a matrix is a static gain
PerNode: TypeAlias = float | Sequence[float] | Mapping[Label, float]
