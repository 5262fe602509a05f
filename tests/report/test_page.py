import base64
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from normfield.report.page import _checks, _explorer, _html


@given(arrays(float, (3, 4), elements=st.floats(-1e30, 1e30) | st.just(np.nan)))
def test_packed_values_keep_almost_five_digits(values):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(_explorer.pack(values))), np.uint8)
    bits = planes.reshape(3, -1).T @ np.array([1 << 24, 1 << 16, 1 << 8], np.uint32)
    np.testing.assert_allclose(bits.view(np.float32).reshape(4, 3).T, values, rtol=2e-5, atol=1e-37)


def test_discrepancies_recover_a_known_structure_despite_gaps():
    rng, subjects = np.random.default_rng(0), 4000
    owner = np.repeat(np.arange(subjects), 2)
    z = np.sqrt(0.3) * rng.normal(size=(subjects, 1)) + np.sqrt(0.4) * rng.normal(
        size=(subjects, 4)
    )
    z = z[owner] + np.sqrt(0.3) * rng.normal(size=(2 * subjects, 4))
    z[rng.random(z.shape) < 0.1] = np.nan
    found, error = _checks.discrepancies(z, owner, np.array([[0, 1], [2, 3]])), subjects**-0.5
    assert found["correlation of neighbours"] == pytest.approx(0.3, abs=3 * error)
    assert found["correlation of successive visits"] == pytest.approx(0.7, abs=3 * error)
    np.testing.assert_allclose(found["change"], np.sqrt(0.6), atol=3 * error)
    assert found["excess kurtosis"] == pytest.approx(stats.kurtosis(z[np.isfinite(z)]))


def test_table_cells_are_readable():
    frame = pd.DataFrame(
        {"p": [1.234e-7, np.nan], "share": [0.05, -0.0], "n": [12000, 3], "ok": [True, False]}
    )
    assert _html._table(frame)["rows"] == [
        ("1.234e-07", "0.05", "12,000", "yes"),
        ("\N{EN DASH}", "0.00", "3", "no"),
    ]
