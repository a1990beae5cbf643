import numpy as np
import pytest

from sarstrata.algorithms.forest.allometry import PowerLaw, cross_validate, fit_power_law


def test_the_fit_is_unbiased_under_multiplicative_scatter():
    random = np.random.RandomState(0)
    heights = random.uniform(5, 45, (1, 4000))
    truth = PowerLaw(1.5, (1.6,))
    law = fit_power_law(heights, truth(heights) * random.gamma(4, 1 / 4, 4000))
    assert law.exponents[0] == pytest.approx(1.6, abs=0.05)
    assert law(heights).mean() == pytest.approx(truth(heights).mean(), rel=0.02)


def test_no_height_has_no_biomass_and_nodata_stays():
    found = PowerLaw(2, (2, 1))(np.array([[0, 3, np.nan, 3], [1, 2, 1, 0]]))
    np.testing.assert_allclose(found, [0, 36, np.nan, np.nan])


def test_near_copies_of_a_plot_are_held_out_together():
    random = np.random.RandomState(1)
    sites = np.repeat(np.arange(8), 5)
    heights = random.uniform(10, 40, (1, 8))[:, sites]
    biomass = random.uniform(100, 500, 8)[sites]
    predicted = cross_validate(heights, biomass, np.stack([1000.0 * sites, random.rand(40)]))
    without_first = fit_power_law(heights[:, 5:], biomass[5:])
    np.testing.assert_allclose(predicted[:5], without_first(heights[:, :5]))
