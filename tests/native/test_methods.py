import numpy as np
import pytest

from pfsgd_runtime.native import Floats, Method, Struct, jit


class Caller(Struct):
    x: Floats
    value: Method[[Floats], float]
    tell: Method[[int], None]


class Scaled(Struct):
    factor: float
    told: int


@jit
def _value(scaled, x):
    return scaled.factor * x[0]


@jit
def _tell(scaled, number):
    scaled.told = number


@jit
def _use(caller):
    caller.tell(7)
    return caller.value(caller.x)


def test_a_method_is_given_its_own_struct_and_returns_a_value():
    scaled = Scaled(factor=3)
    caller = Caller(x=np.array([2.0]), value=Method(_value, scaled), tell=Method(_tell, scaled))
    assert (_use(caller), scaled.told) == (6.0, 7)


def test_a_method_with_the_wrong_result_is_refused():
    with pytest.raises(TypeError, match="returns none, not float64"):
        Caller(value=Method(_ignore, Scaled()))


@jit
def _ignore(scaled, x):
    scaled.told = 1
