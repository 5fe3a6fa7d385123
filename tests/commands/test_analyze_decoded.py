"""`analyze` under a decoder, the order of the rows, and the commands that take a design's decoder."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import jaxldpc as jl
from tests.support import expanded

BASE = np.array(
    [[1, 1, 1, 1, 1, 1, 0, 0], [1, 1, 0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 1, 0, 1, 0], [1, 0, 1, 1, 0, 0, 0, 1]]
)
DECODER = jl.Decoder("offset-min-sum", 3, bits=5, step=0.5)
FLAGS = "--decoder offset-min-sum --iterations 3 --bits 5 --step 0.5 --count information"


def lift(z, base=BASE):
    rows, columns = np.nonzero(base)
    shifts = np.random.default_rng(3).integers(z, size=rows.size)
    return jl.Code(expanded(rows, columns, shifts, base.shape, z), tuple(range(z)))


def codes(result):
    return {note.code for note in result.notes}


def test_a_matrix_gets_its_lightest_words_and_their_floor():
    hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    found = jl.analyze(hamming, epsilon=0.1)
    assert found.lightest_words.counts == {3: 7, 4: 7}
    assert found.codeword_floor == pytest.approx(7e-3 + 7e-4)
    assert jl.analyze(hamming, epsilon=0.1, quick=True).lightest_words is None


def test_convert_applies_an_order_of_block_rows(command):
    jl.write_code(lift(5), "h.qc")
    assert command("convert h.qc o.qc --row-order 3,0-2")[0] == 0
    blocks, written = np.split(lift(5).matrix.toarray(), 4), jl.read_code("o.qc")
    assert (written.matrix.toarray() == np.vstack([blocks[i] for i in (3, 0, 1, 2)])).all()
    assert written.punctured == lift(5).punctured
    for order, cause in [
        ("1,0", "the matrix has 4 of size 5"),
        ("0,1,1,2", "3 is missing"),
        ("a", "cannot read"),
    ]:
        status, _, err = command("convert h.qc bad.qc --row-order", order)
        assert status == 2 and cause in err and not Path("bad.qc").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"epsilon": 0.3, "iterations": 5, "s_min": 6}, "every failed frame counts"),
        ({"epsilon": 0.3, "decoder": "ml"}, "maximum likelihood"),
        ({"sigma": 0.8, "decoder": "peeling"}, "Gaussian channel"),
    ],
)
def test_a_decoder_that_the_model_lacks_is_refused(options, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.analyze(jl.Ensemble.regular(3, 6), 1000, **options)


@pytest.mark.slow
def test_the_advice_agrees_with_simulation(command):
    jl.write_code(jl.build(jl.Protograph(BASE, [0]), 7 * 251).code, "h.qc")
    status, out, err = command("analyze h.qc --ebn0 3.6 --json --plot p.png", FLAGS)
    assert status == 0 and Path("p.png").exists(), err
    record = json.loads(out)
    assert command(shlex.split(record["reorder_command"])[1:])[0] == 0
    changes = {change["what"]: change for change in record["advice"]["changes"]}
    assert list(changes) == ["iteration", "finer", "wider", "order"]
    assert "far_from_ensemble" not in [note["code"] for note in record["notes"]]

    def simulated(name, decoder=DECODER):
        run = jl.simulate(jl.read_code(name), ebn0=3.6, decoder=decoder, count="information", frames=40_000)
        return run.points[0]

    point = simulated("h.qc")
    assert 1 / 2 < record["probability"] / point.probability < 2
    assert np.mean(record["column_errors"][:4]) == pytest.approx(point.bit_probability, rel=0.5)
    for what, name in (("iteration", "h.qc"), ("order", "h_reordered.qc")):
        factor = (
            simulated(name, jl.Decoder(**changes[what]["decoder_settings"])).probability / point.probability
        )
        assert changes[what]["gain"] > 0 and 1 / 2.5 < changes[what]["factor"] / factor < 2.5


@pytest.mark.slow
def test_on_erasures_the_cap_has_its_effect_and_a_plain_matrix_gets_its_pair():
    code = jl.build(jl.Ensemble.regular(3, 6), 1000).code
    found = jl.analyze(code, epsilon=0.3, decoder="flooding", iterations=8)
    assert {"no_base", "row_order"} <= codes(found)
    erased = 1.0
    for _ in range(8):
        erased = 1 - (1 - found.ensemble.threshold * erased**2) ** 5
    assert found.ensemble.threshold * erased**3 == pytest.approx(1e-6, rel=0.02)
    (longer,) = found.ensemble.advice.changes
    assert longer.factor < 1 and longer.level - found.ensemble.advice.level == pytest.approx(longer.gain)


@pytest.mark.slow
def test_a_design_file_brings_its_decoder(command):
    design = {"format_version": 3, "protograph": {"base": BASE.tolist(), "punctured": [0]}, "n": 7 * 251}
    design |= {"ebn0": 3.6, "decoder_settings": DECODER.settings(), "count": "information"}
    Path("d.json").write_text(json.dumps(design))
    status, out, err = command("simulate d.json --frames 1024 --json --plot s.png")
    assert status == 0 and "lifted once" in err and "no predicted curve" not in err
    for record in json.loads(out), json.loads(command("analyze d.json --json")[1]):
        assert (record["decoder_settings"], record["count"]) == (DECODER.settings(), "information")
    status, _, err = command("simulate d.json --epsilon 0.3 --frames 512")
    assert status == 0 and "not simulated" in err


def test_peeling_is_refused_on_a_noisy_channel_and_arithmetic_is_idle_on_erasures():
    with pytest.raises(jl.InputError, match="decoder on the Gaussian channel"):
        jl.analyze(jl.Protograph(BASE), 800, ebn0=3, decoder="peeling")
    notes = jl.analyze(jl.Protograph(BASE), 1600, epsilon=0.2, decoder=DECODER, quick=True).notes
    assert {note.code for note in notes} == {"partial_floor", "no_effect"}


@pytest.mark.slow
def test_past_the_models_resolution_there_is_no_number_and_the_curve_stops(command):
    p = jl.Protograph(np.ones((3, 6)))
    found = jl.analyze(p, 1200, epsilon=0.05, decoder="layered", iterations=6)
    assert np.isnan(found.prediction.probability) and "unresolved" in codes(found)
    assert found.advice.probability == 1e-4 and all(0 < each.factor < 1 for each in found.advice.changes)
    run = jl.simulate(jl.build(p, 1200).code, epsilon=[0.05, 0.4], frames=512)
    epsilons, rates = jl.plot_simulation(run, found).axes[0].lines[0].get_data()
    is_drawn = np.isfinite(rates)
    assert epsilons[is_drawn].min() > 0.2 and (np.diff(rates[is_drawn]) > 0).all()
    np.savetxt("p.txt", p.base, "%d")
    line = "analyze p.txt --protograph --n 1200 --epsilon 0.05 --decoder layered --iterations 6"
    assert json.loads(command(line, "--json")[1])["probability"] is None
    status, out, _ = command(line, "--plot p.png")
    assert status == 0 and "unknown" in out and "nan" not in out


@pytest.mark.slow
def test_first_columns_that_cannot_be_the_information_are_not_the_ones_counted():
    """The last two are of degree 1 and share their check, so one of them is information, and often wrong."""
    p = jl.Protograph(np.c_[np.ones((4, 4)), np.eye(4)[:, [0, 1, 2, 2]]])
    options = {"sigma": 0.7, "decoder": DECODER, "count": "information"}
    of_base, code = jl.analyze(p, 1600, quick=True, **options), lift(200, p.base).matrix
    assert of_base.prediction.probability > 0.9 and "information_bits" in codes(of_base)
    of_matrix = jl.analyze(code, quick=True, **options).ensemble
    assert of_matrix.prediction.probability > 0.9 < jl.simulate(code, **options).points[0].probability
    assert sum(of_matrix.ensemble.layout.information[6:]) >= 1
