"""`design`, `build` and `search` for a given decoder, under the limits of hardware."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxldpc as jl
from jaxldpc.codes.graph import Graph
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching import noisy_lifts
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import Verification
from jaxldpc.searching.lifts import Lifter
from jaxldpc.searching.race import Base, Entrant, Race
from jaxldpc.searching.schedule import Allowance
from jaxldpc.simulation.crossing import expected_noise
from jaxldpc.values.limits import Limits
from jaxldpc.values.shape import Shape, parity_part
from tests.support import base_at, link_at, measured, plain_rank, requirement, standing, ticking

slow = pytest.mark.slow
DECODER, FLAGS = jl.Decoder("offset-min-sum", 4, bits=5), "--decoder offset-min-sum --iterations 4 --bits 5"
TICK = 0.05
SHAPE = "--n 384 --rate 0.5 --circulant 32 --max-var-degree 5 --max-check-degree 8"


def is_encodable(code, z):
    """By the definition: invertible, and peeling by blocks finds all the parity once one block is known."""
    parity = code.matrix.toarray()[:, -code.matrix.shape[0] :]
    blocks = parity[::z].reshape(len(parity) // z, -1, z).sum(2)

    def peels(first):
        unknown = np.arange(len(blocks)) != first
        while (ready := blocks @ unknown == 1).any():
            unknown &= ~blocks[ready].any(0)
        return not unknown.any()

    return plain_rank(parity) == len(parity) and any(map(peels, range(len(blocks))))


def test_build_keeps_a_protographs_rows_and_its_cheap_encoder():
    rng = np.random.default_rng(0)
    for core, z in (6, 21), (4, 15), (3, 31):
        base = np.hstack(
            [
                np.ones((6, 2), int),
                rng.integers(2, size=(6, 2)) | 1 - np.eye(6, 2, dtype=int),
                parity_part(6, core, 1),
            ]
        )
        base[core:, 5] = 1
        base = base[rng.permutation(6)]
        built = jl.build(jl.Protograph(base), 10 * z)
        assert (base_at(built.code, z) == base).all() and is_encodable(built.code, z)
    for p, n, cause in (
        (jl.Protograph(base / 2), 100, "round the base"),
        (jl.Protograph(base), 101, "multiple"),
    ):
        with pytest.raises(jl.InputError, match=cause):
            jl.build(p, n)


def test_a_parity_part_stays_encodable_with_a_star_and_as_its_edges_move():
    space, rng = (
        BaseSpace(Shape(14, 6, 0, Limits.of(5, 8, circulant=31, encodable=True)), True, True),
        np.random.default_rng(0),
    )
    most_in_a_row, parts = set(), set()
    for x in space.random_starts(6, 0):
        base = space.ensemble(space.whole(x)).base
        most_in_a_row.add(base[:, 6:].sum(1).max())
        for _ in range(3):
            built = jl.build(jl.Protograph(base), 14 * 31)
            assert is_encodable(built.code, 31) and sorted(base[:, 6:].sum(0)) == [2] * 7 + [3]
            assert built.girth >= 6
            parts.add(base[:, 6:].tobytes())
            for _ in range(12):
                base = space.regrafted(base, rng)
    assert min(most_in_a_row) == 3 and max(most_in_a_row) > 4 and len(parts) > 12


@pytest.mark.parametrize("verb", ["design", "search --out h.qc"])
@pytest.mark.parametrize(
    ("flags", "status", "causes"),
    [
        ("--encodable --min-var-degree 3", 1, ["encodable", "min_var_degree"]),
        ("--max-edges 700", 1, ["min_var_degree 2", "768", "max_edges is 700"]),
        ("--min-var-degree 5", 1, ["min_var_degree 5", "max_check_degree 8"]),
        ("--min-var-degree 6", 1, ["min_var_degree 6", "max_var_degree 5"]),
        ("--encodable --circulant 2", 2, ["take a circulant of"]),
        ("--max-edges 0", 2, ["max_edges"]),
    ],
)
def test_limits_that_conflict_are_named(command, verb, flags, status, causes):
    result = command(verb, SHAPE, "--ebn0 3", flags)
    assert result[0] == status and all(cause in result[2].replace("-", "_") for cause in causes)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--girth 12", "girth 12 and --min-var-degree 3"),
        ("--girth 14 --n 60000 --circulant 10000", "share three columns"),
    ],
)
def test_a_girth_that_no_shifts_reach_is_refused(command, flags, cause):
    status, _, message = command("search --out h.qc --ebn0 3 --min-var-degree 3", SHAPE, flags)
    assert status == 1 and cause in " ".join(message.split())


def test_a_chosen_circulant_leaves_room_for_the_limits():
    asked = requirement(
        n=(240, 400), k=200, channel="awgn", target=1e-2, max_var_degree=8, max_check_degree=40
    )
    assert asked.z == 10 and asked.shape(200).conflict() is None


@slow
@pytest.mark.usefixtures("ticking_limits")
def test_a_plain_matrix_stands_in_where_every_designed_one_misses_a_limit(monkeypatch):
    monkeypatch.setattr(noisy_lifts.Generations, "leader", lambda *_: None)
    limits = {"circulant": 32, "girth": 6, "max_var_degree": 5, "max_check_degree": 8, "decoder": DECODER}
    found = jl.search(n=384, rate=0.5, ebn0=3, **limits, time_limit=10, threads=1)
    assert found.rate >= 0.5 and jl.analyze(found.code, quick=True).matrix.girth >= 6


@slow
@pytest.mark.usefixtures("ticking_limits")
def test_plain_matrices_alone_climb_to_the_rate_of_a_regular_code(monkeypatch):
    """Though the lowest rates fail at this Eb/N0, and even degrees give a k that is no whole block."""
    monkeypatch.setattr(noisy_lifts.Generations, "leader", lambda *_: None)
    limits = {"circulant": 40, "girth": 6, "max_var_degree": 8, "max_check_degree": 20}
    regular = jl.build(jl.Ensemble.regular(3, 6), 960, circulant=40, girth=6).code
    assert jl.simulate(regular, ebn0=2.5).points[0].interval[1] < 1e-3
    assert jl.search(n=960, ebn0=2.5, target=1e-2, **limits, time_limit=60, threads=1).rate >= 0.5


@slow
def test_the_race_finds_the_better_matrix_at_a_level_where_it_can():
    asked = requirement(n=240, ebn0=9, rate=0.5, max_var_degree=5, max_check_degree=8, decoder=DECODER)
    built = [
        jl.build({degree: 1.0}, 240, rate=0.5, girth=girth).matrix
        for degree, girth in ((3, 6), (9, 4), (12, 4))
    ]
    race = Race(asked, 120, np.random.default_rng(0), 1)
    entrants = [Entrant(Candidate(Graph.from_matrix(matrix), 0, 120), i) for i, matrix in enumerate(built)]
    race.run(entrants[::-1], ticking(400, 0.1), lambda: None)
    assert race.ranked()[0].origin == 0 and race.noise > asked.noise(120)


@slow
def test_a_lift_is_charged_for_its_codewords_though_its_time_is_spent():
    shape = {"n": 128, "circulant": 32, "max_var_degree": 3, "max_check_degree": 6}
    asked = requirement(**shape, ebn0=4, rate=0.5, target=1e-3)
    limit = ticking(100, 1e-4)
    lifter = Lifter(standing(asked, limit), 1.0)
    plan = lifter.first_plan()
    base = Base(np.ones((2, 4), np.int64), plan.shape)  # every lift has words of weight 6
    (entrant,) = noisy_lifts.Generations(lifter).entrants(plan, base, Allowance(0, limit))
    assert entrant.handicap > 2


@slow
def test_a_designed_base_beats_random_ones_and_is_built_as_it_stands(command):
    limits = "--encodable --puncture --max-edges 1400 --count information --ebn0 3.5"
    status, out, _ = command("design", SHAPE, FLAGS, limits, "--starts 3 --out d.json --json")
    stored, record = jl.read_design("d.json"), json.loads(out)
    assert (status, record["format_version"], stored.circulant, stored.decoding["decoder"]) == (
        0,
        3,
        32,
        DECODER,
    )
    assert command("build d.json --out h.qc")[0] == 0
    code = jl.read_code("h.qc")
    assert (base_at(code, 32) == stored.ensemble.base).all() and is_encodable(code, 32)
    assert code.matrix.nnz <= 1400 and code.matrix.sum(0).max() <= 5 and code.matrix.sum(1).max() <= 8

    def failing(code):
        return jl.simulate(code, ebn0=3.5, decoder=DECODER, count="information").points[0].probability

    plain = [jl.build({degree: 1.0}, 384, rate=0.5, circulant=32, girth=6).code for degree in (3, 4)]
    assert failing(code) < min(map(failing, plain))


@slow
@pytest.mark.usefixtures("ticking_limits")
def test_a_search_keeps_every_limit_and_finds_the_level(command, monkeypatch):
    monkeypatch.setattr(noisy_lifts, "MODEL_SECONDS", 1.0)
    monkeypatch.setattr(noisy_lifts, "GENERATION_SECONDS", 4.0)
    limits = "--encodable --max-edges 1300 --girth 6 --count information --channel awgn --target 1e-2"
    status, out, _ = command("search", SHAPE, FLAGS, limits, "--time-limit 8 --threads 1 --out h.qc --json")
    report, code = json.loads(out), jl.read_code("h.qc")
    matrix = code.matrix.astype(int)
    overlaps = (matrix @ matrix.T).toarray() - np.diag(matrix.sum(1))
    assert status == 0 and is_encodable(code, 32) and matrix.nnz <= 1300 and overlaps.max() == 1
    again = jl.simulate(code, ebn0=report["ebn0"], decoder=DECODER, count="information", failures=400).points[
        0
    ]
    assert again.probability > 4e-3 and again.interval[0] < 1e-2


@slow
@pytest.mark.usefixtures("ticking_limits")
def test_a_matrix_whose_test_fails_by_chance_is_tested_again(monkeypatch):
    tested, test = [], Verification.test

    def unlucky(self, candidate, *others):
        tested.append(candidate)
        found = test(self, candidate, *others)
        return replace(found, interval=(0.0, 1.0)) if len(tested) == 1 else found

    monkeypatch.setattr(Verification, "test", unlucky)
    shape = {"n": 384, "rate": 0.5, "circulant": 32, "max_var_degree": 5, "max_check_degree": 8}
    found = jl.search(**shape, channel="awgn", target=1e-2, decoder=DECODER, time_limit=12, threads=1)
    assert tested[0] is tested[1] and found.interval[1] < 1e-2


@slow
@pytest.mark.usefixtures("ticking_limits")
def test_a_search_that_fails_keeps_its_best_matrix_under_another_name(command):
    Path("h.unmet.qc").write_text("mine")
    flags = "--ebn0 2 --target 1e-3 --time-limit 2 --threads 1 --out h.qc --json"
    status, out, message = command("search", SHAPE, FLAGS, flags)
    record = json.loads(out)
    assert (status, record["matrix_file"]) == (1, "h.unmet2.qc") and "h.unmet2.qc" in message
    assert Path("h.unmet.qc").read_text() == "mine" and not Path("h.qc").exists()
    again = jl.simulate(jl.read_code("h.unmet2.qc"), ebn0=2, decoder=DECODER, failures=400).points[0]
    assert again.probability == pytest.approx(record["probability"], rel=0.3)


def test_runs_with_hardly_a_failure_give_no_level_past_one_that_surely_fails():
    counts = {0.325: 1, 0.333: 0, 0.341: 0, 0.358: 0, 0.394: 1, 0.477: 0, 0.699: 35_000, 0.523: 23}
    runs = [replace(measured(failures, 710_000), sigma=sigma) for sigma, failures in counts.items()]
    assert 0.39 < expected_noise(runs, link_at("awgn").channel, 96, 2e-6)[0] < 0.523


def test_noisy_short_runs_give_a_level_whose_error_is_as_stated():
    rng, misses, awgn = np.random.default_rng(0), [], link_at("awgn").channel
    for slope in np.tile([19, 28, 44], 40):

        def curve(noise, slope=slope):
            return ndtr(ndtri(1e-4) + slope * np.log(noise / 0.8))

        noises = 0.8 * np.exp(rng.uniform(-0.3, 0.7, 6) / slope)
        counts = zip(noises, rng.poisson(3e5 * curve(noises)), strict=True)
        runs = [replace(measured(failures, 3e5), sigma=noise) for noise, failures in counts]
        noise, error = expected_noise(runs, awgn, 2000, 1e-4)
        misses.append(np.log(curve(noise) / 1e-4) / error)
    assert abs(np.mean(misses)) < 0.5 and 0.4 < np.std(misses) < 1.2
