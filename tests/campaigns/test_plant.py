import unicodedata

import numpy as np
import pytest

from scfo_gym.campaigns.describing.derivatives import Derivatives, to_bounds


def test_the_template_becomes_a_minimisation_with_constraints_below_zero(files):
    plant = files.plant()
    assert plant.values([100, 5, 97]).tolist() == [-100, -0.5, -1]
    assert plant.bounds.slope_range[:, 0].tolist() == [[-2, -25], [0.5, 0]]
    assert plant.bounds.slope_range[:, 2].tolist() == [[-0.05, 0], [0.05, 2.5]]
    assert plant.bounds.hessian_range[1, 2].tolist() == [[0, 0], [0, 0.6]]


def test_a_band_gives_two_constraints(files):
    files.edit("max = 5.5", "max = 5.5\nmin = 3")
    assert files.plant().values([100, 5, 97]).tolist() == [-100, -0.5, -2, -1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_other_encodings_read_alike(files, encoding, line_end):
    inputs, text = files.plant().inputs, files.toml.read_text("utf-8")
    files.toml.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert files.plant().inputs == inputs
    assert any("read as cp1252" in note for note in files.plant().notes) == (encoding == "cp1252")


def test_accents_match_however_they_are_stored(files):
    text = files.toml.read_text("utf-8").replace(".feed", '."débit"')
    files.toml.write_text(text.replace('"feed"', unicodedata.normalize("NFD", '"débit"')), "utf-8")
    assert files.plant().inputs[1].name == "débit"


def test_an_error_in_a_legacy_code_page_says_so(files):
    files.toml.write_bytes(
        files.toml.read_text("utf-8").replace('"feed"', '"ток"').encode("cp1251")
    )
    with pytest.raises(ValueError, match="not saved as UTF-8"):
        files.plant()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2.*upgrade"),
        ("format = 1", "", "`format = 1` must come first"),
        ("noise = 0.001", "nosie = 0.001", "'pressure': unknown key 'nosie'.*'noise'"),
        ("noise = 0.001", "", "'pressure': give noise"),
        ("noise = 0.001", "noise = -1", "noise must be at least 0"),
        ("max = 5.5", "max = 5,500", "not valid TOML.*decimal point"),
        ("max = 5.5", 'max = "5.5 bar"', "max must be a finite number"),
        ("max = 5.5", "max = nan", "max must be a finite number"),
        ("max = 5.5", "", "give its limit"),
        ("max = 5.5", "max = 5.5\nmin = 6", "min must be below max"),
        ("start = 70", "start = 50", r"'temperature': start \(50\) must lie between"),
        ("upper = 100", "upper = 10", "must not exceed upper"),
        ("resolution = 0.1", "resolution = 0", "resolution must be above 0"),
        ("slope.feed = [0.4, 0.8]", "", "slope.feed is missing"),
        ("slope.feed = [0.4, 0.8]", "slope.feed = [0.8, 0.4]", r"must be \[lowest, highest\]"),
        ("slope.feed = [0.4, 0.8]", "slope.feed = inf", "slope must be finite"),
        ("other_curvatures = 0 ", "", "curvature.temperature.feed is missing"),
        ("[-6, -2]", "[-inf, -2]", "curvature.feed.feed needs a finite lowest"),
        ('name = "purity"', 'name = "Pressure"', "cannot be told from 'pressure'"),
        ('name = "purity"', 'name = "failed"', "cannot be told from the column"),
        ('"maximize"', '"up"', "goal must be"),
        ("[options]", "[options]\nconfidence = 1", "confidence must be below 1"),
        ("[options]", "[options]\ndigits = 0", "digits must be"),
        ("[options]", "[[input]]\n" * 29, "1 to 30.*has 31"),
        ("[options]", "[[constraint]]\nmin = 0\nmax = 1\n" * 25, "up to 50.*and 52"),
    ],
    ids=range(25),
)
def test_a_fault_is_named(files, old, new, message):
    files.edit(old, new)
    with pytest.raises(ValueError, match=message):
        files.plant()


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("seed", range(10))
def test_entrywise_ranges_enclose_every_hessian(seed, sign):
    rng = np.random.default_rng(seed)
    widths = 10 ** rng.uniform(-4, 4, 3)
    unit, ends = np.outer(widths, widths), rng.normal(size=(2, 3, 3))
    ends = np.sort(ends + ends.swapaxes(1, 2), axis=0)
    bounds = to_bounds([Derivatives(None, ends / unit).times(sign)], widths, [0.0])
    low, high = bounds.hessian_range[:, 0] * unit
    for picks in rng.random((60, 3, 3)) < 0.5:
        hessian = sign * np.where(np.triu(picks) | np.triu(picks).T, *ends)
        for room in (hessian - low, high - hessian, bounds.objective_curvature * unit - hessian):
            assert np.linalg.eigvalsh(room)[0] > -1e-9


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("max = 5.5", 'max = "5.5"'),
        ("max = 5.5", "max = 5,5  # bar"),
        ("max = 5.5", "Max\xa0= 5.5"),
        ("format = 1", '```toml\nFormat = "1"'),
        ('"maximize"', "“Maximize.”"),
        ("[0.4, 0.8]", '["0.4", "0.8"]'),
        ("[-2.5, 0]", "[−2.5, 0]"),
        ("# strict = false", "strict = False"),
        ("feed", "FI-101.PV"),
    ],
)
def test_what_has_one_meaning_is_read_however_it_is_typed(files, old, new):
    def facts(plant):
        limits = [(f.sign, f.limit) for f in plant.functions]
        return limits, plant.options, plant.bounds.slope_range.tolist()

    expected = facts(files.plant())
    files.toml.write_text(files.toml.read_text("utf-8").replace(old, new), "utf-8")
    assert facts(files.plant()) == expected


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a" '])
def test_a_key_of_endless_dots_is_refused_unread(files, line, part):
    files.toml.write_text("format = 1\n" + line.format(".".join([part] * 100_000)))
    with pytest.raises(ValueError, match="line 2: a key has over 30 dots"):
        files.plant()
