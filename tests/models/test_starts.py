import numpy as np

from metrompc.models.recorded.starts import empty_slots, match_starts

SLOTS_S = np.array([0, 300, 600, 1200, 1500, 1800, 2100, 3000, 3300, 3600, 4020, 4440, 4860.0])


def test_a_hole_is_a_whole_number_of_the_gaps_around_it():
    before, after_s = empty_slots(SLOTS_S)
    assert (SLOTS_S[before] + after_s).tolist() == [900, 2400, 2700]


def test_a_train_takes_the_nearest_slot_or_hole_and_a_second_one_is_left_out():
    left_s = np.array([10, 280, 340, 930, 1200, 2500.0])
    late_s, holes, filled = match_starts(SLOTS_S, np.zeros(6, int), left_s)
    assert (late_s.tolist(), holes, filled) == ([10, -20, 30, 0, 100], 2, 2)
