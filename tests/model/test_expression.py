import math
import pickle

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fastcal.codegen.hoist import Hoister
from fastcal.model import expression as ex
from fastcal.model.derivative import Derivatives

X, K = ex.symbol("x"), ex.symbol("k")
OPERATIONS = [
    ex.add,
    ex.multiply,
    lambda a, b: a - b,
    lambda a, b: a / (1 + b * b),
    lambda a, b: (1 + a * a) ** ex.call("tanh", b),
    lambda a, b: ex.call("sin", a) * ex.call("exp", -(b**2)),
]
expressions = st.recursive(
    st.sampled_from([X, X, K, ex.number(1.5), ex.number(-1)]),
    lambda inner: st.builds(lambda build, a, b: build(a, b), st.sampled_from(OPERATIONS), inner, inner),
    max_leaves=12,
)


def value(root, x, k=0.6):
    return ex.substitute([root], {X: ex.number(x), K: ex.number(k)})[0].value


@given(expressions, st.floats(0.2, 1.5))
def test_derivatives_are_central_differences(root, x):
    assume(math.isfinite(value(root, x)))
    slope = Derivatives([X])(root).get(X, ex.ZERO)
    assert value(slope, x) == pytest.approx(
        (value(root, x + 1e-6) - value(root, x - 1e-6)) / 2e-6, 1e-5, 1e-6
    )


@given(expressions, st.floats(0.2, 1.5))
def test_hoisting_keeps_the_value(root, x):
    hoister = Hoister([X])
    hoisted = hoister(root)
    assert "k" not in ex.symbol_names([hoisted])
    assert value(ex.substitute([hoisted], hoister.definitions)[0], x) == pytest.approx(
        value(root, x), 1e-12, 1e-12
    )


def test_an_unpickled_expression_is_the_same_node():
    def build():
        return ex.select(ex.less(ex.TIME, 2), ex.call("exp", -ex.symbol("pickled")) + 0.5, ex.NAN)

    assert pickle.loads(pickle.dumps(build())) is build()
