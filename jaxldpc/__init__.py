"""Finite-length LDPC code design for the binary erasure channel.

Each name loads on first use, so that importing the package, and `jaxldpc --help`, import no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxldpc.search import search  # at once, or else the module of that name could hide it

if TYPE_CHECKING:
    from jaxldpc.analysis import analyze
    from jaxldpc.codes.code import Code
    from jaxldpc.codes.construction import Build, build
    from jaxldpc.codes.simulation import Simulation, simulate
    from jaxldpc.codes.trajectories import message_counts, peeling_trajectories
    from jaxldpc.counts import NodeCounts, node_counts
    from jaxldpc.ensemble import Ensemble, rate
    from jaxldpc.errors import InputError, RequirementError
    from jaxldpc.formats.degrees import parse_ensemble
    from jaxldpc.formats.design_file import DesignFile, read_design, write_design
    from jaxldpc.formats.matrix_file import convert, read_code, write_code
    from jaxldpc.formats.sweep_file import read_sweep
    from jaxldpc.model.approximation import (
        ErasureParts,
        erasure_parts,
        erasure_probability,
        log_erasure_probability,
    )
    from jaxldpc.model.bounds import RateBounds, rate_bounds
    from jaxldpc.model.covariance import CovarianceEvolution, covariance_evolution
    from jaxldpc.model.critical import CriticalPoints, critical_points, threshold
    from jaxldpc.model.density import degree_one_checks, density_evolution, stability_limit
    from jaxldpc.model.floor import expurgation_probability
    from jaxldpc.model.inverse import max_epsilon, min_length
    from jaxldpc.model.logits import Logits, from_logits, random_logits, to_logits
    from jaxldpc.model.spectrum import minimal_stopping_sets, stopping_sets
    from jaxldpc.model.variance import message_variance
    from jaxldpc.optimize.asymptotic import asymptotic_design
    from jaxldpc.optimize.design import design
    from jaxldpc.optimize.sweep import sweep
    from jaxldpc.plot import plot_curve, plot_simulation, plot_sweep
    from jaxldpc.results import Analysis, Design, MatrixAnalysis, Search

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Build",
    "Code",
    "CovarianceEvolution",
    "CriticalPoints",
    "Design",
    "DesignFile",
    "Ensemble",
    "ErasureParts",
    "InputError",
    "Logits",
    "MatrixAnalysis",
    "NodeCounts",
    "RateBounds",
    "RequirementError",
    "Search",
    "Simulation",
    "analyze",
    "asymptotic_design",
    "build",
    "convert",
    "covariance_evolution",
    "critical_points",
    "degree_one_checks",
    "density_evolution",
    "design",
    "erasure_parts",
    "erasure_probability",
    "expurgation_probability",
    "from_logits",
    "log_erasure_probability",
    "max_epsilon",
    "message_counts",
    "message_variance",
    "min_length",
    "minimal_stopping_sets",
    "node_counts",
    "parse_ensemble",
    "peeling_trajectories",
    "plot_curve",
    "plot_simulation",
    "plot_sweep",
    "random_logits",
    "rate",
    "rate_bounds",
    "read_code",
    "read_design",
    "read_sweep",
    "search",
    "simulate",
    "stability_limit",
    "stopping_sets",
    "sweep",
    "threshold",
    "to_logits",
    "write_code",
    "write_design",
]

_MODULES = {
    "analysis": "analyze",
    "codes.code": "Code",
    "codes.construction": "Build build",
    "codes.simulation": "Simulation simulate",
    "codes.trajectories": "message_counts peeling_trajectories",
    "counts": "NodeCounts node_counts",
    "ensemble": "Ensemble rate",
    "errors": "InputError RequirementError",
    "formats.degrees": "parse_ensemble",
    "formats.design_file": "DesignFile read_design write_design",
    "formats.matrix_file": "convert read_code write_code",
    "formats.sweep_file": "read_sweep",
    "model.approximation": "ErasureParts erasure_parts erasure_probability log_erasure_probability",
    "model.bounds": "RateBounds rate_bounds",
    "model.covariance": "CovarianceEvolution covariance_evolution",
    "model.critical": "CriticalPoints critical_points threshold",
    "model.density": "degree_one_checks density_evolution stability_limit",
    "model.floor": "expurgation_probability",
    "model.inverse": "max_epsilon min_length",
    "model.logits": "Logits from_logits random_logits to_logits",
    "model.spectrum": "minimal_stopping_sets stopping_sets",
    "model.variance": "message_variance",
    "optimize.asymptotic": "asymptotic_design",
    "optimize.design": "design",
    "optimize.sweep": "sweep",
    "plot": "plot_curve plot_simulation plot_sweep",
    "results": "Analysis Design MatrixAnalysis Search",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
