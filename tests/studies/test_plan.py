from hypothesis import given, settings
from hypothesis import strategies as st

from normfield.studies._plan import cover, fitted_batches
from normfield.studies._study import Study

spans = st.tuples(st.integers(1, 30), st.integers(0, 12)).map(lambda s: (s[0], s[0] + s[1]))


@settings(max_examples=300)
@given(spans, st.integers(1, 9), st.lists(spans, max_size=6), st.randoms())
def test_a_plan_covers_each_replicate_once_and_stays_as_it_is_carried_out(span, size, done, random):
    plan = list(cover(span, size, done))
    assert [n for a, b in plan for n in range(a, b + 1)] == list(range(span[0], span[1] + 1))
    assert all(b - a < size for a, b in plan if (a, b) not in done)
    assert list(cover(span, size, done + [s for s in plan if random.random() < 0.5])) == plan


@given(st.lists(st.tuples(st.integers(1, 15), st.integers(1, 9)), min_size=2, max_size=5))
def test_a_growing_study_never_computes_a_replicate_twice(steps):
    total, done = 0, set()
    for more, size in steps:
        total += more
        done |= set(cover((1, total), size, done))
    assert sum(b - a + 1 for a, b in done) == total


def test_caps_lists_and_sizes_shape_the_batches(tmp_path):
    section = {
        "replicates": 10,
        "batch_size": 6,
        "scenarios": {"a": {}, "b": {"replicates": 2, "methods": ["fast"]}, "c": {"replicates": 0}},
        "methods": {
            "fast": {},
            "slow": {"replicates": 7, "batch_size": 4},
            "off": {"replicates": 0},
        },
    }
    files = fitted_batches(Study("toy", 1, section), tmp_path)
    assert [file.removeprefix(f"{tmp_path}/batches/") for file in files] == [
        "a/fast.1-6.npz",
        "a/fast.7-10.npz",
        "a/slow.1-4.npz",
        "a/slow.5-7.npz",
        "b/fast.1-2.npz",
    ]
