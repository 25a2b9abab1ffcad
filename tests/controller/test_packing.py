import numpy as np
import pytest

from metrompc.controller.packing import pack, shortened, unpack
from metrompc.controller.state import State
from metrompc.controller.step import step
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from tests.networks import crossing


@pytest.mark.parametrize(
    "array",
    [
        np.array([0.0, -0.0, np.nan, -np.inf, 5e-324, 0.1, 0, 0, 1 / 3]),
        np.arange(12.0).reshape(3, 4).T,
        np.arange(12.0)[::5],
        np.zeros((2, 3)),
        np.zeros((0, 6)),
        np.array([[np.nan, 1.5]], np.float32),
        np.array([-1, 0, 2**60]),
    ],
)
def test_an_array_comes_back_bit_for_bit(array):
    [(name, back)] = unpack(pack({"crowds.queues": array})).items()
    assert (name, back.dtype, back.shape) == ("crowds.queues", array.dtype, array.shape)
    assert back.tobytes() == array.tobytes()


def test_a_sparse_array_takes_less_room_than_its_other_elements_and_a_bit_for_each():
    random = np.random.default_rng(1)
    array = random.random((400, 400)) * (random.random((400, 400)) < 0.2)
    assert len(pack({"a": array})) < 8 * np.count_nonzero(array) + array.size / 8


def test_shortening_keeps_ten_digits_and_saves_a_fifth():
    array = np.random.default_rng(1).normal(size=50_000)
    assert shortened(array) == pytest.approx(array, rel=2**-36, abs=0)
    assert len(pack({"a": shortened(array)})) < 0.8 * len(pack({"a": array}))


def test_a_state_that_is_damaged_within_is_refused():
    scenario = crossing().with_control(controller="timetable")
    stored = step(scenario, None, Measurement(time=scenario.day.moment(400)))[0].to_bytes()
    for damaged in (stored[:40] + b"\xff" * 20 + stored[60:], stored[:-100]):
        with pytest.raises(InputError, match="damaged"):
            State.from_bytes(damaged, scenario)
