"""`design`: from its arguments to a `Requirement`, for which `optimize.designs` finds the best ensemble.

JAX and CVXPY are imported only once the input has passed, so that a mistake is refused at once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from jaxldpc.base import valid
from jaxldpc.base.probability import no_effect
from jaxldpc.results import Design
from jaxldpc.values import channels, decoders, posing
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.posing import Constraint, Optimiser
from jaxldpc.values.requirement import Requirement


def design(
    *,
    n: int,
    epsilon: float | None = None,
    sigma: float | None = None,
    ebn0: float | None = None,
    esn0: float | None = None,
    crossover: float | None = None,
    channel: str | channels.Channel | None = None,
    target: float | None = None,
    rate: float | None = None,
    max_var_degree: int | None = None,
    max_check_degree: int | None = None,
    var_degrees: Iterable[int] | None = None,
    check_degrees: Iterable[int] | None = None,
    max_lambda2: float | None = None,
    s_min: int = 1,
    metric: str = "block",
    model: str = valid.DEFAULT_MODEL,
    puncture: bool = False,
    structure: MultiEdge | None = None,
    circulant: int | None = None,
    encodable: bool = False,
    max_edges: int | None = None,
    min_var_degree: int | None = None,
    decoder: str | decoders.Decoder | None = None,
    iterations: int = decoders.ITERATIONS,
    count: str = "all",
    constraints: Sequence[Constraint] = (),
    method: str = "lp",
    starts: int = 64,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Design:
    """The highest-rate ensemble with P ≤ ``target``, or the one with the lowest P at ``rate``.

    An option that changes nothing gets a note. It works whether or not JAX is in 64-bit mode.

    Args:
        n: The block length.
        epsilon, sigma, ebn0, esn0, crossover: One is the level, and implies a channel. On a noisy one P is
            `error_probability`, and Eb/N0 is in dB at the design's rate.
        channel: A name or a `Channel`. With ``rate``, ``target`` and no level: the worst level survived.
        target, rate: The highest P allowed, or the design rate wanted.
        max_var_degree, max_check_degree: Allow every degree from 2 to this.
        var_degrees, check_degrees: Allow only these degrees.
        max_lambda2: A cap on the fraction of edges on degree-2 bits.
        s_min, metric, model: As in `erasure_probability`.
        puncture: Design a `MultiEdge`, with punctured bits and bits of degree 1, by the first-passage model.
        structure: The same, over this ensemble's kinds of node. Its counts are not used.
        circulant: Design a `Protograph` for blocks of this size, with its rows in the decoder's order.
            ``puncture`` then allows punctured columns and columns of degree 1, on any channel.
        encodable: Give the protograph the parity part of Wi-Fi and 5G.
        max_edges, min_var_degree: The most ones in the matrix, and the fewest in a column.
        decoder, iterations, count: Design for this decoder, by `error_probability`. A pair has no layers, so
            its model is of flooding. A protograph's decoder is 100 iterations of sum-product by default.
        constraints: Differentiable JAX functions of the ensemble, each kept at or below 0.
            Scale them to vary by about 1.
        method: "lp" for trust-region LP steps, or "optax" for Adam inside jit.
        starts: The number of random starts.
        seed: The same seed gives the same design.
        progress: Called with a stage's name and the fraction of it that is done.

    Raises:
        InputError: An argument is wrong or past a limit.
        RequirementError: No ensemble of positive rate met the requirement.

    >>> degrees = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}
    >>> best = design(n=2000, epsilon=0.4, target=1e-3, starts=2, **degrees)
    >>> round(best.rate, 2), best.probability <= 1e-3
    (0.49, True)
    """
    unit, level = posing.level_given(
        channel, epsilon=epsilon, sigma=sigma, ebn0=ebn0, esn0=esn0, crossover=crossover
    )
    if structure is not None:
        bits, checks = posing.degrees_of(structure)
        max_var_degree = bits if max_var_degree is None and var_degrees is None else max_var_degree
        max_check_degree = checks if max_check_degree is None and check_degrees is None else max_check_degree
    limits = Limits.of(
        max_var_degree,
        max_check_degree,
        var_degrees=var_degrees,
        check_degrees=check_degrees,
        max_lambda2=max_lambda2,
        circulant=circulant,
        puncture=puncture,
        encodable=encodable,
        max_edges=max_edges,
        min_var_degree=min_var_degree,
    )
    link = Link.for_model(unit, level, decoder, iterations, count, s_min, metric, model, limits.circulant > 1)
    requirement = posing.to_design(n, link, target, rate, limits, structure)
    if requirement.link.model != link.model and not isinstance(model, valid.Default):
        note = no_effect("model", "a multi-edge design is made on the first-passage model")
        requirement = replace(requirement, notes=(note, *requirement.notes))
    return solve(requirement, Optimiser.of(requirement, method, starts, seed, constraints), progress)


def solve(
    requirement: Requirement, optimiser: Optimiser, progress: Callable[[str, float], None] | None = None
) -> Design:
    """The rest of `design`, which `sweep` runs at each of its points."""
    posing.check_designable(requirement)
    progress = progress or (lambda stage, done: None)
    progress("Compiling the model", 0.0)
    from jaxldpc.optimize.designs import best_design

    return best_design(requirement, optimiser, progress)
