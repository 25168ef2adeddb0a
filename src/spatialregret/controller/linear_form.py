"""The form of a `Structure`, whose response is linear in its gains: ``K = filters Theta delay_lines``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from spatialregret.controller.form import Form, beside, series
from spatialregret.controller.structure import Structure
from spatialregret.model.transfer import Matrices


@dataclass(frozen=True, eq=False)
class LinearForm(Form):
    """The entries of Theta are x itself.

    The terms' filters sit at the inputs, so that a node needs one bank for each input, whatever it hears.
    """

    structure: Structure

    @property
    def has_integral_term(self) -> bool:
        """Whether the last term is an integrator."""
        return self.free.shape[2] > (self.structure.order or 0) + 1

    @cached_property
    def basis(self) -> Matrices:
        """See `Structure.basis`."""
        return self.structure.basis(self.dt, self.has_integral_term)

    @cached_property
    def kept_states(self) -> BoolArray:
        """Which states (inputs, states of the basis) exist. An idle integrator would be a hidden mode."""
        kept = np.outer(self.acting.any(axis=(1, 2)), np.ones(len(self.basis[0]), bool))
        if self.has_integral_term:
            kept[:, -1] = self.acting[:, :, -1].any(axis=1)
        return kept

    def poles(self, x: FloatArray) -> ComplexArray:
        return np.broadcast_to(self.basis[0].diagonal(), self.kept_states.shape)[self.kept_states]

    def terms(self, omega: FloatArray) -> ComplexArray:
        """The response (frequencies, terms) of each term."""
        A, B, C, D = self.basis
        shifted = np.exp(1j * omega)[:, None, None] * np.eye(len(A)) - A
        return (C @ np.linalg.solve(shifted, B[None].astype(complex)) + D)[:, 0]

    def users_parameters(self, x: FloatArray) -> FloatArray:
        return self.gains(x) * self.units[:, :, None]

    def response(self, x: FloatArray, omega: FloatArray) -> ComplexArray:
        return np.tensordot(self.terms(omega), self.gains(x), (1, 2)) * self.shifts(omega)

    @cached_property
    def positions(self) -> tuple[IntArray, IntArray]:
        inputs, measurements, terms = np.nonzero(self.free)
        return inputs * self.free.shape[2] + terms, self.columns(inputs, measurements)

    @cached_property
    def filters(self) -> Matrices:
        """From the rows of Theta to the inputs."""
        return self._banks(self.kept_states)

    def realization(self, x: FloatArray) -> Matrices:
        A, B, C, D = self.delay_lines
        Theta = np.zeros((self.filters[1].shape[1], len(C)))
        Theta[self.positions] = x
        return series((A, B, Theta @ C, Theta @ D), self.filters)

    def part(self, x: FloatArray, inputs: BoolArray, read: IntArray) -> tuple[Matrices, FloatArray]:
        kept = self.kept_states[inputs]
        A, B, C, D = self._banks(kept)
        Theta = self.gains(x)[inputs][:, read].swapaxes(1, 2).reshape(B.shape[1], len(read))
        is_integrator = np.zeros((kept.shape[1], 1))
        if self.has_integral_term:
            is_integrator[-1] = 1.0
        integrators = np.kron(np.eye(len(kept)), is_integrator)[kept.ravel()]
        return (A, B @ Theta, C, D @ Theta), integrators

    def around(self, plant: Matrices) -> Matrices:
        disturbances = plant[3].shape[1] - len(self.free)
        return self.behind_delays(series(beside(disturbances, self.filters), plant))

    def _banks(self, kept_states: BoolArray) -> Matrices:
        """A bank of the terms' filters for each row of ``kept_states``, side by side."""
        A, B, C, D = (np.kron(np.eye(len(kept_states)), part) for part in self.basis)
        kept = kept_states.ravel()
        return A[np.ix_(kept, kept)], B[kept], C[:, kept], D
