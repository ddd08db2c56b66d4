import numpy as np
import pytest

from napari_aitv_ptycho.gui.pacing import Pacer

TICK_S = 0.025


def frame_times(frame_s, seconds, *, in_steps=False):
    """When frames are drawn, if each takes `frame_s`: at once, or in steps that delay no tick."""
    pacer, wall, cpu, owed, times = Pacer(), 0, 0, 0, []
    while wall < seconds:
        work = min(owed, 0.8 * TICK_S) if in_steps else owed
        wall, cpu, owed = wall + max(TICK_S, work), cpu + work * in_steps, owed - work
        pacer.tick(wall, cpu)
        if pacer.is_frame_due and not owed:
            pacer.note_frame()
            times.append(wall)
            owed = frame_s
    return np.array(times)


@pytest.mark.parametrize("in_steps", [False, True])
@pytest.mark.parametrize("frame_s", [0.1, 0.25])
def test_drawing_takes_about_a_twentieth_of_a_long_run(frame_s, in_steps):
    share = len(frame_times(frame_s, 200, in_steps=in_steps)) * frame_s / 200
    assert 0.04 < share < 0.075


def test_cheap_frames_come_many_times_a_second():
    assert len(frame_times(0.002, 1)) > 10


def test_a_slow_screen_still_shows_the_start_and_never_seems_dead():
    times = frame_times(1, 100)
    assert (times < 5).sum() >= 3
    assert np.diff(times).max() < 6.1
