import pytest

from normfield._errors import InputError
from normfield.studies._yaml import read_yaml

DOUBLING = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 40))


@pytest.mark.parametrize(
    "text",
    ["a: " + "[" * 20 + "]" * 20, DOUBLING, CHAIN, "a: &a [*a]"],
    ids=["deep", "aliases that multiply", "aliases that nest", "an alias within itself"],
)
def test_a_config_beyond_the_limits_is_refused(tmp_path, text):
    (path := tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match="may nest 20 levels deep"):
        read_yaml(path)


def test_a_config_at_the_limit_reads_with_its_aliases(tmp_path):
    (path := tmp_path / "config.yaml").write_text(f"a: &a {'[' * 19}1{']' * 19}\nb: *a\n")
    config = read_yaml(path)
    assert str(config["b"]) == "[" * 19 + "1" + "]" * 19
