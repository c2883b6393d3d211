import numpy as np
import pytest
from scipy import integrate, stats

from bayes_fertility.families.cox.predict import over_effect


@pytest.mark.parametrize("sd", [0.2, 1.0, 2.0])
def test_a_cox_mothers_effect_is_integrated_out(sd):
    births, expected = np.array([0, 1, 10]), np.array([0.3, 2.0, 6.0])

    def density(b):
        return np.exp(births * b - expected * np.exp(b)) * stats.norm.pdf(b, 0, sd)

    exact = np.log(integrate.quad_vec(density, -15, 8, epsrel=1e-10)[0])
    assert over_effect(births, expected, sd) == pytest.approx(exact, abs=1e-3)
