"""A design problem for a given decoder or under the limits of hardware, checked."""

from dataclasses import replace
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values import decoders
from jaxldpc.values.problem import Problem
from jaxldpc.values.scope import DecodedScope, scope_of
from jaxldpc.values.shape import Hardware

_LIMITS = ("circulant", "encodable", "max_edges", "min_var_degree")
OPTIONS = (*_LIMITS, "decoder", "iterations", "count")
_OF_PAIRS = ("var_degrees", "check_degrees", "max_lambda2")


def is_asked(decoder: Any = None, iterations: Any = None, count: str = "all", **given: Any) -> bool:
    has_limits = any(value is not None and value is not False for value in given.values())
    return has_limits or decoders.modelled(decoder, iterations, count) is not None


def posed(
    puncture: bool,
    structure: Any,
    settings: dict[str, Any],
    decoder: Any = None,
    iterations: Any = None,
    count: str = "all",
    **given: Any,
) -> Problem:
    """``settings`` are the arguments of `Problem.of`, and ``given`` those of `Hardware.of`."""
    if structure is not None:
        raise InputError(
            "structure is for a multi-edge design, which takes no decoder, circulant or limit on edges"
        )
    if decoders.modelled(decoder, iterations, count):  # its reason comes before the channel's
        DecodedScope().model(valid.DEFAULT_MODEL, settings.get("s_min", 1), settings.get("metric", "block"))
    problem = Problem.of(**settings)
    decoders.check_modelled(problem.medium, decoder)
    hardware = Hardware.of(problem.n, puncture=puncture, **given)
    is_base = hardware.circulant > 1
    chosen = decoders.modelled(decoder, iterations, count, is_needed=is_base)
    problem = _of_base(problem, settings) if is_base else _of_pair(problem, hardware)
    model = settings.get("model", valid.DEFAULT_MODEL)
    if chosen is None:
        return replace(problem, hardware=hardware, notes=tuple(scope_of(problem.medium).unused(model)))
    scope, chosen = DecodedScope(), chosen.on(problem.medium)
    scope.model(problem.model, problem.s_min, problem.metric)
    notes = *decoders.modelled_notes(problem.medium, chosen), *scope.unused(model)
    return replace(problem, decoder=chosen, counted=count, hardware=hardware, notes=notes)


def _of_base(problem: Problem, settings: dict[str, Any]) -> Problem:
    for name in _OF_PAIRS:
        if settings.get(name) is not None:
            raise InputError(
                f"{name} is for a pair: with a circulant, give the largest and the least degrees"
            )
    return problem


def _of_pair(problem: Problem, hardware: Hardware) -> Problem:
    for name in ("puncture", "encodable"):
        if getattr(hardware, name):
            raise InputError(
                f"{name} with a decoder or a limit on edges is for a protograph: "
                "give a circulant of 2 or more"
            )
    allowed = tuple(degree for degree in problem.var_degrees if degree >= hardware.least_degree)
    if not allowed:
        raise InputError(f"min_var_degree {hardware.least_degree} is over every variable degree allowed")
    if hardware.max_edges is not None and hardware.max_edges < problem.n * allowed[0]:
        raise InputError(
            f"max_edges is {hardware.max_edges:,}, and {problem.n:,} bits of degree {allowed[0]} have more"
        )
    return replace(problem, var_degrees=allowed)
