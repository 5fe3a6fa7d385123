"""Degree distributions as people type them, or paste them from papers: polynomials, pairs and tables."""

import re

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.pair import SUM_TOLERANCE, Degrees, Ensemble

PERSPECTIVES = ("edge", "node")
_SCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉", "0123456789" * 2)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "𝑥": "x", "＋": "+", "：": ":", "，": ",", "％": "%"})
_DECIMAL = r"(?:\d+,\d++(?!\s*:)|\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NUMBER = rf"(?:{_DECIMAL}(?:\s*/\s*{_DECIMAL}|\s*%)?|\(\s*{_DECIMAL}\s*/\s*{_DECIMAL}\s*\))"
_POWER = (
    r"\s*\^\s*(?:[{(]\s*(?P<braced>\d{1,9})\s*[})]|(?P<power>\d{1,9}))"
    r"|\s*(?P<dropped>\d{1,9})(?=\s*(?:[-+/]|$))"  # a PDF's text loses the raising
)
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?P<number>{_NUMBER})?\s*"
    rf"(?:\*?\s*(?P<x>[xXzZ])(?:{_POWER})?(?:\s*/\s*(?P<over>{_DECIMAL}))?)?\s*"
)
_PAIR = re.compile(
    rf"""\s*["']?(?P<degree>\d{{1,9}})["']?\s*:\s*(?P<sign>[-+]?)(?P<number>{_NUMBER})"""
    r"\s*[,;]?\s*(?:and\b)?"
)
_COEFFICIENT = re.compile(
    r"\\?(?!and\b)(?P<symbol>[^\W\d_]+)\s*_?\s*(?:\{\s*(?P<braced>\d+)\s*\}|(?P<degree>\d+))\s*[=≈:]"
)
_EQUATION_NUMBER = re.compile(
    r"(?<=[^-+*/^:=\s(\[])(?:\s*[,.;]\s*|\s+)\((?:[A-Z]\.?)?\d+(?:\.\d+)?[a-z]?\)\s*$"
)
_NAME = re.compile(r"^(?:[^\d=:]*|\s*\\?[^\W\d]+\{?\d+\}?\s*\(x\)\s*):?=|^[^\d=:{\[]+:")
_LATEX = re.compile(
    r"\\(?:tag|label|begin|end)\{[^{}]*\}(?:\{[lcr|]+\})?|\\(?:q?quad|nonumber|hline|left|right)\b"
    r"|\\[,;!\\ ()\[\]]|[$&\u200b\ufeff]"
)
_CELL = re.compile(r"(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?(?:/[1-9]\d*|%)?")
_BRACKETS = re.compile(r"(?:\w+\.)?(?:array|Array)\(|,\s*dtype=\w+|[][(){}|\"']")
_LISTED_PAIRS = 12


def parse_ensemble(lam: str, rho: str, perspective: str = "edge") -> Ensemble:
    """Read each side as a polynomial, such as ``0.4 x + 0.6 x^2``, or as ``degree:fraction`` pairs.

    A power is the degree less one in the edge perspective, and the degree itself in the node perspective.

    >>> parse_ensemble("λ(x) = 2/5 x + 3/5 x²", "6:1").edge_degrees()
    ({2: 0.4, 3: 0.6}, {6: 1.0})
    """
    edge = valid.choice("perspective", perspective, PERSPECTIVES) == "edge"
    sides = _side("lambda", lam, edge), _side("rho", rho, edge)
    return Ensemble.from_edge_degrees(*sides) if edge else Ensemble.from_node_degrees(*sides)


def parse_lambda(lam: str, perspective: str = "edge") -> Degrees:
    """λ alone, typed as for `parse_ensemble`, as fractions of edges."""
    return parse_ensemble(lam, "2:1", perspective).edge_degrees()[0]


def _side(name: str, typed: str, edge: bool) -> Degrees:
    text = _plain(name, typed)
    if not text:
        raise InputError(f"{name} is empty: type a polynomial such as '0.4 x + 0.6 x^2', or '2:0.4, 3:0.6'")
    text = _table_as_pairs(name, text, edge) or text
    pairs = ":" in text
    text = text.removeprefix("{").removesuffix("}").strip() if pairs else text
    fractions: Degrees = {}
    at = 0
    while at < len(text):
        degree, share, at = _pair(name, text, at) if pairs else _term(name, text, at, edge)
        if degree in fractions:
            raise InputError(f"{name} gives degree {degree} twice")
        fractions[degree] = share
    return fractions


def _pair(name: str, text: str, at: int) -> tuple[int, float, int]:
    """The degree and fraction at a position, and the position after them."""
    match = _PAIR.match(text, at)
    if not match:
        raise _unreadable(name, text[at:], "degree:fraction pairs such as '2:0.4, 3:0.6'")
    return int(match["degree"]), _share(name, match), match.end()


def _term(name: str, text: str, at: int, edge: bool) -> tuple[int, float, int]:
    match = _TERM.match(text, at)
    if not match or not (match["number"] or match["x"]) or (at and not match["sign"]):
        raise _unreadable(name, text[at:], "terms such as '0.4 x + 0.6 x^2'")
    power = int(match["braced"] or match["power"] or match["dropped"] or 1) if match["x"] else 0
    share = _share(name, match) * _value(name, f"1/{match['over'] or 1}")
    return power + 1 if edge else power, share, match.end()


def _unreadable(name: str, rest: str, form: str) -> InputError:
    return InputError(f"cannot read {name} at {rest[:20].strip()!r}: expected {form}")


def _plain(name: str, typed: str) -> str:
    """Without typography, LaTeX, a leading name, an equation's number or a closing stop."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: "^" + raised[0], typed).translate(_SCRIPTS | _TYPOGRAPHY)
    text = re.sub(r"\*\*|(?<=[xXzZ])\.\^", "^", text).replace("{,}", ",").replace("\\%", "%")
    text = re.sub(r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}", r"\1/\2", text)
    text = re.sub(r"\\cdot|\\times|[·⋅×∗]", "*", text).replace("\\approx", "=")
    text = _LATEX.sub(" ", text.replace("\\\\", "\n"))
    text = re.sub(r"(?<=\d)\s*(?:->|=>|→)", ":", _EQUATION_NUMBER.sub("", text))
    text = _coefficients_as_pairs(name, text)
    text = _NAME.sub("", text)
    text = re.sub(r"(?<=\d)\s*=", ":", text)
    return text.strip().rstrip(",;").removesuffix(".").strip()


def _coefficients_as_pairs(name: str, text: str) -> str:
    """λ2 = 0.4 is the pair 2:0.4. A lone λ1 = ... before a polynomial is only its name."""
    symbols = {match["symbol"] for match in _COEFFICIENT.finditer(text)}
    if len(symbols) > 1:
        raise InputError(f"{name} mixes the coefficients of {' and '.join(sorted(symbols))}: give one side's")
    is_polynomial = re.search(r"=.*(?<![^\W\d])[xXzZ]", text)
    return _COEFFICIENT.sub(lambda m: "=" if is_polynomial else f" {m['braced'] or m['degree']}:", text)


def _share(name: str, match: re.Match[str]) -> float:
    value = _value(name, match["number"] or "1")
    return -value if match["sign"] == "-" else value


def _value(name: str, text: str) -> float:
    top, _, bottom = text.strip("()").replace(",", ".").replace("%", "/100").partition("/")
    if float(bottom or 1) == 0:
        raise InputError(f"{name} divides by zero in {text!r}")
    return float(top) / float(bottom or 1)


def _table_as_pairs(name: str, text: str, edge: bool) -> str | None:
    """The table as ``degree:fraction`` pairs, or None if the text is no table."""
    if re.search(r"\d[\"']?\s*:|\^|(?<![^\W\d])[xXzZ](?![^\W\d])", text):
        return None
    rows, words = [], []
    for line in _BRACKETS.sub(" ", text).splitlines():
        cells = _cells(line)
        first = next((k for k, cell in enumerate(cells) if _CELL.fullmatch(cell)), len(cells))
        if not all(map(_CELL.fullmatch, cells[first:])) or any(re.search(r"\d", c) for c in cells[:first]):
            return None
        words += cells[:first]
        rows += [cells[first:]] if cells[first:] else []
    flat = [cell for row in rows for cell in row]
    if len(flat) < 2:
        return None
    if (
        abs(sum(_value(name, cell) for cell in flat) - 1) <= SUM_TOLERANCE
    ):  # degrees alone would add up to more
        raise _ambiguous(name, flat, edge)
    if len(rows) > 1 and all(len(row) == 2 and row[0].isdecimal() for row in rows):
        degrees, shares = flat[::2], flat[1::2]
    elif len(rows) == 2 and len(rows[0]) == len(rows[1]):
        degrees, shares = rows
    elif len(rows) == 1 and len(flat) % 2 == 0:
        degrees, shares = flat[::2], flat[1::2]
    else:
        degrees, shares = [], []
    if not degrees or not all(degree.isdecimal() and degree.strip("0") for degree in degrees):
        if len(rows) == 1 or len(rows) == len(flat):
            raise _ambiguous(name, flat, edge)
        raise InputError(f"cannot read {name} as a table: it needs two columns, the degree and its fraction")
    in_percent = any("%" in word or "percent" in word.lower() for word in words)
    shares = [share.removesuffix("%") + "%" if in_percent else share for share in shares]
    return "; ".join(f"{degree}:{share}" for degree, share in zip(degrees, shares, strict=True))


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark only within a cell that something else sets apart."""
    cells = [cell.strip(",") for cell in re.sub(r"(?<=\d) +%", "%", line).replace(";", " ").split()]
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and "." not in line and all(cell.count(",") < 2 for cell in cells):
        return cells
    return [part for cell in cells for part in cell.split(",") if part]


def _ambiguous(name: str, vector: list[str], edge: bool) -> InputError:
    def reading(coefficients: list[str]) -> str:
        pairs = [f"{degree}:{c}" for degree, c in enumerate(coefficients, start=int(edge)) if _value(name, c)]
        return ", ".join(pairs[:_LISTED_PAIRS] + ["..."] * (len(pairs) > _LISTED_PAIRS))

    return InputError(
        f"{name} is a bare vector, which is ambiguous: with the lowest power first it is "
        f"'{reading(vector)}', and with the highest first, as MATLAB lists it, '{reading(vector[::-1])}'. "
        "Type the pairs that you mean"
    )
