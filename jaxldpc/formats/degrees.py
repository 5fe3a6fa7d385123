"""Degree distributions as people type them, or paste them from papers."""

import re

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.ensembles.pair import Degrees, Ensemble

PERSPECTIVES = ("edge", "node")

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NUMBER = rf"(?:{_DECIMAL}(?:\s*/\s*{_DECIMAL})?|\(\s*{_DECIMAL}\s*/\s*{_DECIMAL}\s*\))"
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?P<number>{_NUMBER})?\s*(?:\*?\s*(?P<x>[xXzZ])"
    rf"(?:\s*\^\s*(?:[{{(]\s*(?P<braced>\d{{1,9}})\s*[}})]|(?P<power>\d{{1,9}})))?"
    rf"(?:\s*/\s*(?P<over>{_DECIMAL}))?)?\s*"
)
_PAIR = re.compile(
    rf"""\s*["']?(?P<degree>\d{{1,9}})["']?\s*:\s*(?P<sign>[-+]?)(?P<number>{_NUMBER})\s*[,;]?\s*"""
)


def parse_ensemble(lam: str, rho: str, perspective: str = "edge") -> Ensemble:
    """Read each side as a polynomial, such as ``0.4 x + 0.6 x^2``, or as ``degree:fraction`` pairs.

    A power is the degree less one in the edge perspective, and the degree itself in the node perspective.

    >>> parse_ensemble("λ(x) = 2/5 x + 3/5 x²", "6:1").edge_degrees()
    ({2: 0.4, 3: 0.6}, {6: 1.0})
    """
    edge = limits.choice("perspective", perspective, PERSPECTIVES) == "edge"
    sides = _side("lambda", lam, edge), _side("rho", rho, edge)
    return Ensemble.from_edge_degrees(*sides) if edge else Ensemble.from_node_degrees(*sides)


def _side(name: str, typed: str, edge: bool) -> Degrees:
    text = _plain(typed)
    if not text:
        raise InputError(f"{name} is empty: type a polynomial such as '0.4 x + 0.6 x^2', or '2:0.4, 3:0.6'")
    pairs = ":" in text
    text = text.removeprefix("{").removesuffix("}") if pairs else text
    fractions: Degrees = {}
    at = 0
    while at < len(text):
        match = (_PAIR if pairs else _TERM).match(text, at)
        if not match or not (pairs or ((match["number"] or match["x"]) and (match["sign"] or not at))):
            form = (
                "degree:fraction pairs such as '2:0.4, 3:0.6'" if pairs else "terms such as '0.4 x + 0.6 x^2'"
            )
            raise InputError(f"cannot read {name} at {text[at : at + 20].strip()!r}: expected {form}")
        share = _value(name, match["number"] or "1") * (-1 if match["sign"] == "-" else 1)
        if pairs:
            degree = int(match["degree"])
        else:
            degree = edge + (int(match["braced"] or match["power"] or 1) if match["x"] else 0)
            share *= _value(name, f"1/{match['over'] or 1}")
        if degree in fractions:
            raise InputError(f"{name} gives degree {degree} twice")
        fractions[degree], at = share, match.end()
    return fractions


def _plain(typed: str) -> str:
    """Without typography, LaTeX, a leading name or a closing stop."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), typed)
    text = re.sub(r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}", r"\1/\2", text.replace("**", "^"))
    text = re.sub(r"\\cdot|\\times|[·⋅×∗]", "*", text)
    text = (
        re.sub(r"\\[,;!\\ ]|[$&\u200b\ufeff]", " ", text)
        .replace("−", "-")
        .replace("–", "-")
        .replace("𝑥", "x")
    )
    return re.sub(r"^[^\d=:]*:?=", "", text).strip().rstrip(",;").removesuffix(".").strip()


def _value(name: str, text: str) -> float:
    top, _, bottom = text.strip("()").partition("/")
    if float(bottom or 1) == 0:
        raise InputError(f"{name} divides by zero in {text!r}")
    return float(top) / float(bottom or 1)
