import numpy as np

import bayeswarp as bw


def test_shapes_are_seeded_and_have_the_stated_geometry():
    inner, outer = bw.shapes.concentric_circles(8, noise=0)
    np.testing.assert_allclose(np.linalg.norm([inner, outer], axis=-1), [[1] * 8, [2] * 8])
    for make in (bw.shapes.squashed_ellipse, bw.shapes.wrap, bw.shapes.noisy_family):
        np.testing.assert_array_equal(make(), make())
        assert not np.allclose(make(), make(random_seed=1))
    family = bw.shapes.noisy_family(4000, noise=0)
    np.testing.assert_allclose(family.mean(0), bw.shapes.circle(12), atol=0.01)
    np.testing.assert_allclose(np.linalg.norm(family, axis=-1).std(0), 0.1, rtol=0.05)
