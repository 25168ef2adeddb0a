"""Distributed controllers for networked plants: H2, H-infinity, L1 and spatial regret.

The names in ``__all__`` are the public API; every submodule is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatialregret.analysis.disturbances import disturbance as disturbance
    from spatialregret.analysis.evaluate import evaluate as evaluate
    from spatialregret.analysis.evaluation import Evaluation as Evaluation
    from spatialregret.analysis.mode_shapes import modes as modes
    from spatialregret.analysis.norms import Norms as Norms
    from spatialregret.analysis.norms import norms as norms
    from spatialregret.analysis.simulation import simulate as simulate
    from spatialregret.controller.blocks.fixed_order import TunableSS as TunableSS
    from spatialregret.controller.blocks.fixed_order import TunableTF as TunableTF
    from spatialregret.controller.blocks.parameter import Parameter as Parameter
    from spatialregret.controller.blocks.stabilizer import Stabilizer as Stabilizer
    from spatialregret.controller.blocks.standard import PID as PID
    from spatialregret.controller.blocks.standard import Gain as Gain
    from spatialregret.controller.blocks.standard import LeadLag as LeadLag
    from spatialregret.controller.blocks.standard import LowPass as LowPass
    from spatialregret.controller.blocks.standard import Notch as Notch
    from spatialregret.controller.blocks.standard import Washout as Washout
    from spatialregret.controller.controller import Controller as Controller
    from spatialregret.controller.interface import LinearController as LinearController
    from spatialregret.controller.limits import Limits as Limits
    from spatialregret.controller.status import Flags as Flags
    from spatialregret.controller.structure import Structure as Structure
    from spatialregret.errors import ClusterError as ClusterError
    from spatialregret.errors import InfeasibleError as InfeasibleError
    from spatialregret.errors import InputError as InputError
    from spatialregret.errors import OracleWarning as OracleWarning
    from spatialregret.errors import SpatialRegretError as SpatialRegretError
    from spatialregret.errors import StabilizationError as StabilizationError
    from spatialregret.errors import StructureError as StructureError
    from spatialregret.errors import TooLargeError as TooLargeError
    from spatialregret.io.controllers import export as export
    from spatialregret.io.plants import read_plant as read_plant
    from spatialregret.io.runs import load_design as load_design
    from spatialregret.io.runs import save_design as save_design
    from spatialregret.model.builders import platoon as platoon
    from spatialregret.model.builders import thermal as thermal
    from spatialregret.model.covering import covering_error as covering_error
    from spatialregret.model.descriptor_plant import DescriptorPlant as DescriptorPlant
    from spatialregret.model.graph import Graph as Graph
    from spatialregret.model.interop import discretize as discretize
    from spatialregret.model.invariance import quadratic_invariance as quadratic_invariance
    from spatialregret.model.measured import MeasuredPlant as MeasuredPlant
    from spatialregret.model.paper import five_bus as five_bus
    from spatialregret.model.paper import sixteen_bus as sixteen_bus
    from spatialregret.model.parameter_ranges import ParameterRanges as ParameterRanges
    from spatialregret.model.plant import Plant as Plant
    from spatialregret.model.process import process as process
    from spatialregret.model.swing import swing as swing
    from spatialregret.model.swing import vary_grid as vary_grid
    from spatialregret.model.uncertainty import RelativeError as RelativeError
    from spatialregret.model.uncertainty import complex_blocks as complex_blocks
    from spatialregret.model.weights import weighted as weighted
    from spatialregret.parameterization.fixed_modes import fixed_modes as fixed_modes
    from spatialregret.power.dispatches import dispatch as dispatch
    from spatialregret.power.forced import forced_response as forced_response
    from spatialregret.power.mode_details import mode_details as mode_details
    from spatialregret.power.nonlinear import simulate_grid as simulate_grid
    from spatialregret.power.outages import outage as outage
    from spatialregret.power.outages import worst_outages as worst_outages
    from spatialregret.report.forced_plots import plot_forced as plot_forced
    from spatialregret.report.grid_plots import plot_poles as plot_poles
    from spatialregret.report.grid_plots import plot_speeds as plot_speeds
    from spatialregret.report.maps import plot_network as plot_network
    from spatialregret.report.maps import plot_node_map as plot_node_map
    from spatialregret.report.mode_plots import plot_compensation as plot_compensation
    from spatialregret.report.mode_plots import plot_modes as plot_modes
    from spatialregret.report.orders import plot_orders as plot_orders
    from spatialregret.report.plots import plot_gain as plot_gain
    from spatialregret.report.plots import plot_regret as plot_regret
    from spatialregret.report.plots import plot_response as plot_response
    from spatialregret.report.requirement_plots import plot_bode as plot_bode
    from spatialregret.report.requirement_plots import plot_requirement as plot_requirement
    from spatialregret.report.search_plots import plot_convergence as plot_convergence
    from spatialregret.report.search_plots import plot_links as plot_links
    from spatialregret.report.search_plots import plot_trade_off as plot_trade_off
    from spatialregret.report.step_plots import plot_steps as plot_steps
    from spatialregret.report.uncertainty import plot_mu as plot_mu
    from spatialregret.solvers.admm import ADMM as ADMM
    from spatialregret.solvers.fixed_structure.solver import FixedStructure as FixedStructure
    from spatialregret.solvers.interior_point import InteriorPoint as InteriorPoint
    from spatialregret.solvers.least_squares import LeastSquares as LeastSquares
    from spatialregret.solvers.matrix_free import MatrixFree as MatrixFree
    from spatialregret.solvers.protocol import Estimate as Estimate
    from spatialregret.solvers.protocol import Solution as Solution
    from spatialregret.solvers.protocol import Solver as Solver
    from spatialregret.solvers.robust_descent import RobustDescent as RobustDescent
    from spatialregret.solvers.sparse import SparseYoula as SparseYoula
    from spatialregret.solvers.splitting import Splitting as Splitting
    from spatialregret.specification.caps import Caps as Caps
    from spatialregret.specification.channel_objectives import ChannelH2 as ChannelH2
    from spatialregret.specification.channel_objectives import ChannelHinf as ChannelHinf
    from spatialregret.specification.expected_cost import ExpectedH2 as ExpectedH2
    from spatialregret.specification.gain_limits import MaxGain as MaxGain
    from spatialregret.specification.gain_limits import MaxSensitivity as MaxSensitivity
    from spatialregret.specification.gain_limits import MaxVariance as MaxVariance
    from spatialregret.specification.grid_limits import MaxFrequencyDip as MaxFrequencyDip
    from spatialregret.specification.margin_limits import MinDiskMargin as MinDiskMargin
    from spatialregret.specification.margin_limits import Survival as Survival
    from spatialregret.specification.objectives import H2 as H2
    from spatialregret.specification.objectives import L1 as L1
    from spatialregret.specification.objectives import Hinf as Hinf
    from spatialregret.specification.objectives import Objective as Objective
    from spatialregret.specification.objectives import PeakRegret as PeakRegret
    from spatialregret.specification.objectives import Regret as Regret
    from spatialregret.specification.pole_limits import MinDamping as MinDamping
    from spatialregret.specification.pole_limits import MinDecay as MinDecay
    from spatialregret.specification.requirements import Requirement as Requirement
    from spatialregret.specification.robust_objectives import Mu as Mu
    from spatialregret.specification.robust_objectives import RobustHinf as RobustHinf
    from spatialregret.specification.robust_objectives import RobustRegret as RobustRegret
    from spatialregret.specification.specification import Specification as Specification
    from spatialregret.specification.step_limits import MaxOvershoot as MaxOvershoot
    from spatialregret.specification.step_limits import MaxSettlingTime as MaxSettlingTime
    from spatialregret.synthesis.design import Design as Design
    from spatialregret.synthesis.design import Progress as Progress
    from spatialregret.synthesis.links import choose_links as choose_links
    from spatialregret.synthesis.links import rank_links as rank_links
    from spatialregret.synthesis.links import rank_nodes as rank_nodes
    from spatialregret.synthesis.oracles import clairvoyant as clairvoyant
    from spatialregret.synthesis.planner import design_study as design_study
    from spatialregret.synthesis.reduction import reduce_design as reduce_design
    from spatialregret.synthesis.synthesize import synthesize as synthesize
    from spatialregret.synthesis.tradeoffs import trade_off as trade_off
    from spatialregret.workflows.reports import write_report as write_report

_EXPORTS = {
    "specification.caps": ["Caps"],
    "specification.channel_objectives": ["ChannelH2", "ChannelHinf"],
    "specification.expected_cost": ["ExpectedH2"],
    "specification.gain_limits": ["MaxGain", "MaxSensitivity", "MaxVariance"],
    "specification.margin_limits": ["MinDiskMargin", "Survival"],
    "specification.pole_limits": ["MinDamping", "MinDecay"],
    "specification.step_limits": ["MaxOvershoot", "MaxSettlingTime"],
    "report.requirement_plots": ["plot_bode", "plot_requirement"],
    "specification.requirements": ["Requirement"],
    "specification.specification": ["Specification"],
    "solvers.protocol": ["Estimate", "Solution", "Solver"],
    "solvers.admm": ["ADMM"],
    "solvers.interior_point": ["InteriorPoint"],
    "solvers.least_squares": ["LeastSquares"],
    "solvers.matrix_free": ["MatrixFree"],
    "solvers.sparse": ["SparseYoula"],
    "solvers.splitting": ["Splitting"],
    "controller.interface": ["LinearController"],
    "synthesis.links": ["choose_links", "rank_links", "rank_nodes"],
    "synthesis.oracles": ["clairvoyant"],
    "synthesis.tradeoffs": ["trade_off"],
    "report.step_plots": ["plot_steps"],
    "report.plots": ["plot_gain", "plot_regret", "plot_response"],
    "report.search_plots": ["plot_convergence", "plot_links", "plot_trade_off"],
    "report.maps": ["plot_network", "plot_node_map"],
    "workflows.reports": ["write_report"],
    "model.builders": ["platoon", "thermal"],
    "model.weights": ["weighted"],
    "analysis.disturbances": ["disturbance"],
    "analysis.simulation": ["simulate"],
    "analysis.evaluation": ["Evaluation"],
    "analysis.evaluate": ["evaluate"],
    "controller.blocks.fixed_order": ["TunableSS", "TunableTF"],
    "controller.blocks.parameter": ["Parameter"],
    "controller.blocks.standard": ["PID", "Gain", "LeadLag", "LowPass", "Notch", "Washout"],
    "report.orders": ["plot_orders"],
    "synthesis.reduction": ["reduce_design"],
    "model.uncertainty": ["RelativeError", "complex_blocks"],
    "controller.blocks.stabilizer": ["Stabilizer"],
    "specification.grid_limits": ["MaxFrequencyDip"],
    "power.dispatches": ["dispatch"],
    "power.mode_details": ["mode_details"],
    "power.forced": ["forced_response"],
    "report.mode_plots": ["plot_compensation", "plot_modes"],
    "report.forced_plots": ["plot_forced"],
    "model.covering": ["covering_error"],
    "model.parameter_ranges": ["ParameterRanges"],
    "specification.robust_objectives": ["Mu", "RobustHinf", "RobustRegret"],
    "solvers.robust_descent": ["RobustDescent"],
    "report.uncertainty": ["plot_mu"],
    "model.process": ["process"],
    "controller.limits": ["Limits"],
    "controller.status": ["Flags"],
    "controller.structure": ["Structure"],
    "analysis.mode_shapes": ["modes"],
    "report.grid_plots": ["plot_poles", "plot_speeds"],
    "power.nonlinear": ["simulate_grid"],
    "power.outages": ["outage", "worst_outages"],
    "model.descriptor_plant": ["DescriptorPlant"],
    "model.measured": ["MeasuredPlant"],
    "solvers.fixed_structure.solver": ["FixedStructure"],
    "analysis.norms": ["Norms", "norms"],
    "controller.controller": ["Controller"],
    "errors": [
        "ClusterError",
        "InfeasibleError",
        "InputError",
        "OracleWarning",
        "SpatialRegretError",
        "StabilizationError",
        "StructureError",
        "TooLargeError",
    ],
    "io.controllers": ["export"],
    "io.plants": ["read_plant"],
    "io.runs": ["load_design", "save_design"],
    "model.graph": ["Graph"],
    "model.invariance": ["quadratic_invariance"],
    "model.interop": ["discretize"],
    "model.paper": ["five_bus", "sixteen_bus"],
    "model.plant": ["Plant"],
    "model.swing": ["swing", "vary_grid"],
    "parameterization.fixed_modes": ["fixed_modes"],
    "synthesis.design": ["Design", "Progress"],
    "specification.objectives": ["H2", "Hinf", "L1", "Objective", "PeakRegret", "Regret"],
    "synthesis.planner": ["design_study"],
    "synthesis.synthesize": ["synthesize"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
