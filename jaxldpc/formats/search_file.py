"""A search's matrix, and the report beside it. The report is also a design file."""

from dataclasses import asdict
from pathlib import Path

from jaxldpc.base import files
from jaxldpc.formats.design_file import FORMAT_VERSION
from jaxldpc.formats.matrix_file import check_random_name, write_code
from jaxldpc.formats.records import Record, counts_record, dumps
from jaxldpc.results import Search


def report_path(out: files.PathLike) -> Path:
    return Path(out).with_suffix(".report.json")


def check_paths(out: files.PathLike) -> None:
    """Refuse names that cannot be written, before any long work."""
    check_random_name(out)
    files.check_writable(report_path(out))


def search_record(found: Search) -> Record:
    """What `jaxldpc search --json` prints, and what the report holds."""
    problem = found.problem
    plain = {key: value for key, value in vars(found).items() if key != "matrix"}
    return {
        "format_version": FORMAT_VERSION,
        "n": problem.n,
        "checks": found.matrix.shape[0],
        "epsilon": problem.epsilon,
        "target": problem.target,
        **plain,
        **counts_record(found.node_counts),
        "problem": asdict(problem),
        "bounds": found.bounds._asdict(),
        "distance_to_bounds": {name: bound - found.rate for name, bound in found.bounds._asdict().items()},
        "notes": [note._asdict() for note in found.notes],
    }


def write(found: Search, out: files.PathLike) -> None:
    write_code(found.matrix, out)
    files.replace(report_path(out), dumps(search_record(found)).encode())
