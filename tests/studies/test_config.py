"""config.yaml as people save it, and as they mistype it."""

import re

import pytest

from normfield._errors import InputError
from normfield.studies._config import load_config
from normfield.studies._schema import read_schema
from tests.conftest import ROOT

SCHEMAS = ROOT / "workflow" / "schemas"
SHIPPED = (ROOT / "config.yaml").read_text(encoding="utf-8")
TEXT = "seed: 10\noutdir: results\n" + re.search(r"^published:\n( .*\n)+", SHIPPED, re.M)[0]


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, encoding="utf-8", **overrides):
        (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
        return load_config([tmp_path / "config.yaml"], overrides, SCHEMAS)

    return load


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_any_encoding_gives_the_same_config(load, encoding):
    assert load(f"# Müller\n{TEXT}".replace("\n", "\r\n"), encoding) == load()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("seed: 10", "Seed : 010\t"),
        ("seed: 10", "seed:\xa0' 10 '"),
        ("replicates: 1000", "REPLICATES: 1e3"),
        ("sigma: 0.6", "sigma: 6e-1"),
        ("sigma: 0.6", "' sigma ': '6E-1'"),
        ("pattern: diffuse", "pattern: Diffuse"),
        ("no_spatial:", "No_Spatial:"),
        ("baseline: spatial", "baseline: SPATIAL"),
        ("mixed_means: true", "mixed_means: Yes"),
        ("dropout: null", "dropout: None"),
        ("independent: {}", "independent:"),
        ("{rho: 0.4}", "{<<: {rho: 0.1}, rho: .4}"),
    ],
)
def test_other_spellings_give_the_same_config(load, old, new):
    assert load(edited(old, new)) == load()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "sigma_b:",
            "sigmab:",
            "published.design: there is no key 'sigmab'. Did you mean 'sigma_b'",
        ),
        ("{rho: 0.4}", "{roh: 0.4}", "scenarios.moderate_spatial: there is no key 'roh'"),
        ("{rho: 0.4}", "{rho: 1.0}", "scenarios.moderate_spatial.rho: 1.0 is greater"),
        ("{rho: 0.4}", "{regions: 4}", "pattern_size.diffuse (6) cannot exceed regions (4)"),
        (
            "{rho: 0.4}",
            "{dropout: {age: 1}}",
            "moderate_spatial.dropout: 'intercept' is a required",
        ),
        ("{rho: 0.4}", "{methods: [spatail]}", "no method 'spatail'. Did you mean 'spatial'"),
        ("age + sex", "age + sx", "design.formula: 'age + sx' will not do"),
        ("[2, 5]", "[5, 2]", "variable_visits.visits: [5, 2] must go from low to high"),
        ("sigma: 0.6", "sigma: 0,6", "design.sigma: '0,6' is not of type 'number'. Write numbers"),
        ("sigma: 0.6", "sigma: .nan", "design.sigma: '.nan' is not of type 'number'"),
        ("sigma: 0.6", "sigma:", "design.sigma: the value is empty"),
        ("replicates: 1000", "replicates: 2.5", "published.replicates: 2.5 is not of type"),
        ("pattern: diffuse", "pattern: difuse", "'difuse' is not a choice. Did you mean 'diffuse'"),
        ("independent: {}", "independant: {}", "no method 'independant'"),
        ("baseline: spatial", "baseline: oracle", "published.baseline: there is no method"),
        ("no_spatial:", "../no_spatial:", "'../no_spatial' will not do"),
        ("published:", "publised:", "no key 'publised'. Did you mean 'published'"),
        (
            "seed: 10",
            "seed: 10\nseed: 11",
            "line 2 ('seed: 11'): 'seed' is already given on line 1",
        ),
        ("seed: 10", "seed: 10\nSEED: 11", "seed is given twice"),
        ("  baseline", "\tbaseline", "indent with spaces, not tabs"),
        (TEXT, "", "must hold lines of the form"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(edited(old, new))


def test_a_value_in_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r"line 2 .* Save the file as UTF-8"):
        load(edited("results", "résultats"), "cp1252")


def test_an_outdir_under_a_file_is_refused(load, tmp_path):
    with pytest.raises(InputError, match=r"config\.yaml is a file"):
        load(outdir=str(tmp_path / "config.yaml" / "results"))


def test_overrides_arrive_as_text_and_merge_at_every_depth(load):
    change = {"scenarios": {"Nonlinear_Mean": {"coefficients": {"age": ["0", "1e-3"]}}}}
    config, studies = load(published=change, replicates=4, outdir=2026)
    design = studies["published"].merged("scenarios", "nonlinear_mean")
    assert design["coefficients"]["age"] == [0, 0.001]
    assert design["coefficients"]["age_squared"][0] > 0
    assert set(studies["published"].replicates("no_spatial").values()) == {4}
    assert config["outdir"] == "2026"


def test_no_schema_lets_a_misspelt_key_pass():
    def lax(schema, where):
        if "properties" in schema and "additionalProperties" not in schema:
            yield where
        for name, part in schema.get("properties", {}).items():
            yield from lax(part, f"{where}.{name}")

    studies = load_config([ROOT / "config.yaml"], {}, SCHEMAS)[1]
    for name in studies:
        for key, schema in read_schema(SCHEMAS / f"{name}.yaml")["properties"].items():
            assert not list(lax(schema, f"{name}.{key}"))
