import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield.evaluate import _heldout


@given(seed=st.integers(0, 1000), subjects=st.integers(3, 12))
def test_the_jackknife_equals_leaving_each_subject_out(seed, subjects):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(subjects, 1)) + rng.normal(size=(subjects, 6))
    unscored = np.full((2, 6), np.nan)
    terms = _heldout.z_terms("z_change", np.vstack([z, unscored]))
    left_out = _heldout.leave_one_out({name: term.sum(axis=1) for name, term in terms.items()})
    errors = {name: _heldout.jackknife(values) for name, values in left_out.items()}

    assert errors["z_change_mean"] == pytest.approx(z.mean(axis=1).std(ddof=1) / subjects**0.5)
    without = np.array([np.delete(z, k, axis=0).var(ddof=1) for k in range(subjects)])
    spread = ((without - without.mean()) ** 2).sum()
    assert errors["z_change_var"] == pytest.approx(np.sqrt(spread * (subjects - 1) / subjects))
