import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bayeswarp.base.threads import matmul


def test_a_large_product_is_numpys_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(301, 523)).T, rng.normal(size=(301, 277))
    results = []
    for threads in "123":
        monkeypatch.setenv("BAYESWARP_THREADS", threads)
        results.append(matmul(left, right))
        assert_array_equal(results[-1], results[0])
    assert_allclose(results[0], left @ right, atol=1e-11)


def test_tiled_products_skip_only_zeros():
    full = np.random.default_rng(0).normal(size=(530, 530))
    kinds = full, np.tril(full), np.triu(full), 0 * full
    for left in kinds:
        for right in (*kinds, full[:, :70]):
            assert_allclose(matmul(left, right), left @ right, atol=1e-10)
