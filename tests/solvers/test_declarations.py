"""A solver is known by what it declares, and never by its class."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr

SOLVERS = [
    "LeastSquares",
    "InteriorPoint",
    "MatrixFree",
    "Splitting",
    "SparseYoula",
    "ADMM",
    "FixedStructure",
]


class Wrapper:
    """It passes on the protocol, and nothing else."""

    def __init__(self, solver):
        self.name, self._solver = solver.name, solver

    def why_unsupported(self, specification):
        return self._solver.why_unsupported(specification)

    def estimate(self, specification):
        return self._solver.estimate(specification)

    def solve(self, specification, monitor):
        return self._solver.solve(specification, monitor)


@pytest.mark.parametrize(
    ("solver", "objective", "options"),
    [
        (sr.FixedStructure(starts=1), sr.H2(), {"order": "auto"}),
        (sr.SparseYoula(), sr.H2(), {"order": 3}),
        (sr.InteriorPoint(), sr.Hinf(), {"order": 1}),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_a_wrapper_around_a_solver_behaves_like_it(solver, objective, options):
    plant = sr.thermal(sr.Graph.chain(5))
    plain, wrapped = (
        sr.synthesize(plant, objective, solver=each, **options) for each in (solver, Wrapper(solver))
    )
    assert (wrapped.settings, wrapped.status) == (plain.settings, plain.status)
    np.testing.assert_allclose(
        wrapped.controller.to_statespace()(1j), plain.controller.to_statespace()(1j), atol=1e-9
    )


def test_no_code_tests_the_class_of_a_solver():
    tests = [
        ast.unparse(call.args[1])
        for path in Path(sr.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("isinstance", "issubclass")
    ]
    assert "Regret" in tests
    assert not [each for each in tests if set(re.findall(r"\w+", each)) & set(SOLVERS)]
