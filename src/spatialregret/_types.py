"""What the public functions accept. Import these under ``TYPE_CHECKING``: they name heavy libraries."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import control
import networkx
from numpy.typing import ArrayLike
from scipy import sparse

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.controller.interface import LinearController
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label
from spatialregret.synthesis.design import Design as Design

Matrix: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
GraphLike: TypeAlias = Graph | networkx.Graph | Matrix
LinearSystem: TypeAlias = control.StateSpace | control.TransferFunction | Matrix  # a matrix is a static gain
ControllerLike: TypeAlias = Design | LinearController | LinearSystem
OracleLike: TypeAlias = ControllerLike | Clairvoyant
Designs: TypeAlias = Design | Mapping[str, Design]
PerNode: TypeAlias = float | Sequence[float] | Mapping[Label, float]
PerEdge: TypeAlias = float | Matrix | Mapping[Edge, float]
Factors: TypeAlias = ArrayLike | Mapping[Label, ArrayLike]  # for all nodes or by node; a list is by channel
Filter: TypeAlias = float | str | control.StateSpace | control.TransferFunction
Filters: TypeAlias = Filter | Sequence[Filter] | Mapping[Label, Filter | Sequence[Filter]]
