import numpy as np
from pytest import approx

from compartmentc.solvers.jacobians import is_worth_keeping_sparse, jacobian
from tests.helpers import model_of

PATCHES = """group k = 1..400 | compartment S[k] = 100 + k, I[k] = k/100
S -> I : S*I/(S + I) | I -> S : 1e5*I | I[k] -> I[k + 1] : 0.1*I"""


def both_jacobians(text):
    program = model_of(text)._simulator.program
    y, p = program.module["initial_state"](), program.module["parameters"]()
    return jacobian(program.module["_differential"], 0.0, y, p), program.module["jacobian"](0.0, y)


def test_a_sparse_model_gets_its_exact_jacobian_as_a_sparse_matrix():
    sparse, dense = both_jacobians(PATCHES)
    assert is_worth_keeping_sparse(sparse)
    assert sparse.tocsr().nnz == np.count_nonzero(dense) == 4 * 400 + 399
    assert np.allclose(sparse.toarray(), dense, rtol=1e-13, atol=0)


def test_a_pool_that_many_flows_enter_keeps_its_whole_row():
    sparse, dense = both_jacobians(PATCHES + " | compartment P = 1 | I -> P : 3*I | P -> : 1e6*P")
    assert sparse.toarray()[-1] == approx(dense[-1])


def test_a_sum_over_everything_does_not_fill_the_matrix():
    assert both_jacobians(PATCHES + " | S -> I : S*sum(I)/1e5")[0].tocsr().nnz < 5 * 400


def test_a_large_stiff_model_with_a_shared_sum_agrees_with_one_patch():
    flows = "I -> R : 0.1*I | R -> Q : 1e5*R | Q -> R : 1e5*Q"
    many = model_of(f"group k = 1..200 | compartment S[k] = 99, I[k] = 1, R[k], Q[k] | S -> I : S*sum(I)/5e4 | {flows}")
    result = many.simulate(until=30, rtol=1e-6, engine="native")
    one = model_of("compartment S = 99, I = 1 | S -> I : S*I/250 | I -> : 0.1*I").simulate(until=30)
    assert result.method == "stiff"
    assert result["sum(I)/200"] == approx(one["I"], rel=1e-5)
