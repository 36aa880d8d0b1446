"""The heat exchanger's one formula is the textbook's epsilon-NTU, and is smooth."""

import math

import casadi as ca
import pytest

from heatloop.components.exchanger import effectiveness

COUNTERFLOW, PARALLEL = 1, -1


@pytest.mark.parametrize("ntu", [0.01, 1, 5, 1e4])
@pytest.mark.parametrize("ratio", [0, 0.3, 0.999, 1])
def test_the_effectiveness_is_that_of_the_textbook(ntu, ratio):
    decay = math.exp(-ntu * (1 - ratio))
    counterflow = ntu / (1 + ntu) if ratio == 1 else (1 - decay) / (1 - ratio * decay)
    parallel = (1 - math.exp(-ntu * (1 + ratio))) / (1 + ratio)
    assert effectiveness(ntu, ratio, COUNTERFLOW) == pytest.approx(counterflow, rel=1e-7)
    assert effectiveness(ntu, ratio, PARALLEL) == pytest.approx(parallel, rel=1e-7)


@pytest.mark.parametrize("arrangement", [COUNTERFLOW, PARALLEL])
def test_the_choice_of_the_smaller_capacity_rate_makes_no_corner(arrangement):
    C = ca.SX.sym("C", 2)
    UA = 3.0
    results = []
    for C_min, C_max in ((C[0], C[1]), (C[1], C[0])):
        conductance = effectiveness(UA / C_min, C_min / C_max, arrangement) * C_min
        hessian, gradient = ca.hessian(conductance, C)
        function = ca.Function("f", [C], [ca.vertcat(conductance, gradient, ca.vec(hessian))])
        results.append(function([2.0, 2.0]).full().ravel())
    assert results[0] == pytest.approx(results[1], rel=1e-6)
