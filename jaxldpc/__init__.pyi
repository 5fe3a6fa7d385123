from .base.errors import InputError as InputError, RequirementError as RequirementError
from .codes.code import Code as Code
from .commands.analyze import analyze as analyze
from .commands.build import Build as Build, build as build
from .commands.convert import convert as convert
from .commands.decode import Decoded as Decoded, decode as decode, decode_llrs as decode_llrs
from .commands.design import design as design
from .commands.export import Export as Export, export as export
from .commands.search import search as search
from .commands.simulate import simulate as simulate
from .commands.sweep import sweep as sweep
from .decoding.encoder import Encoder as Encoder
from .decoding.jax.propagation import belief_propagation as belief_propagation
from .files.degrees import parse_ensemble as parse_ensemble
from .files.design_file import (
    DesignFile as DesignFile,
    read_design as read_design,
    write_design as write_design,
)
from .files.matrix_file import (
    read_code as read_code,
    read_protograph as read_protograph,
    write_code as write_code,
)
from .files.sweep_file import read_sweep as read_sweep
from .model.bounds import RateBounds as RateBounds, rate_bounds as rate_bounds
from .model.erasure.density import CriticalPoints as CriticalPoints, degree_one_checks as degree_one_checks
from .model.erasure.variance import (
    CovarianceEvolution as CovarianceEvolution,
    covariance_evolution as covariance_evolution,
    message_variance as message_variance,
)
from .model.inverse import max_epsilon as max_epsilon, min_length as min_length
from .model.logits import (
    Logits as Logits,
    from_logits as from_logits,
    random_logits as random_logits,
    to_logits as to_logits,
)
from .model.precision import in_float64 as in_float64
from .model.probability import (
    ErasureParts as ErasureParts,
    ScalingParameters as ScalingParameters,
    erasure_parts as erasure_parts,
    erasure_probability as erasure_probability,
    error_probability as error_probability,
    log_erasure_probability as log_erasure_probability,
    log_error_probability as log_error_probability,
    scaling_parameters as scaling_parameters,
)
from .model.properties import (
    critical_points as critical_points,
    density_evolution as density_evolution,
    expurgation_probability as expurgation_probability,
    minimal_stopping_sets as minimal_stopping_sets,
    stability_limit as stability_limit,
    stopping_sets as stopping_sets,
    threshold as threshold,
)
from .model.protograph.evolution import bit_error_probability as bit_error_probability
from .optimize.lp import asymptotic_design as asymptotic_design
from .plot import (
    plot_curve as plot_curve,
    plot_search as plot_search,
    plot_simulation as plot_simulation,
    plot_sweep as plot_sweep,
)
from .results import (
    Analysis as Analysis,
    Design as Design,
    MatrixAnalysis as MatrixAnalysis,
    Search as Search,
    Simulation as Simulation,
)
from .simulation.trajectories import (
    message_counts as message_counts,
    peeling_trajectories as peeling_trajectories,
)
from .values.channels.channel import Channel as Channel
from .values.counts import NodeCounts as NodeCounts, node_counts as node_counts
from .values.decoders import Decoder as Decoder
from .values.multi_edge import MultiEdge as MultiEdge
from .values.pair import Ensemble as Ensemble, rate as rate
from .values.protograph import Protograph as Protograph

__version__: str
