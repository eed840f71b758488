import numpy as np
import pytest

from smallarea.core.context import Context
from smallarea.core.progress import Progress
from tests.support.studies import first_rows, run, small_frame


class Watched(Context):
    def __init__(self, threads=1):
        self.seen = []
        super().__init__(lambda *step: self.seen.append(step), lambda: threads)


def test_parts_add_up_within_their_step():
    context = Watched()
    with context.progress.stage("fitting", 0.8):
        context.progress.tick(0.25)
        with context.progress.step(0.75):
            first, second = map(Progress, context.progress.split(2))
            second.tick(0.5)
            first.tick(1.0)
            second.tick()
        context.progress.tick(0.875)
    assert [progress for _, progress in context.seen] == pytest.approx([0, 0.2, 0.3, 0.5, 0.5, 0.6, 0.7, 0.8])


@pytest.mark.parametrize("threads", [1, 2])
def test_gwklr_reports_progress_within_a_candidate(threads):
    frame, context = small_frame(areas=20, size=40), Watched(threads)
    method = {"name": "gwklr", "penalty": [0.2, 1], "kernel_width": 4.0, "bandwidth": 30.0, "loocv": "exact"}
    run(frame.study(first_rows(frame, 20)), method, context, uncertainty=False)
    assert (np.diff([progress for _, progress in context.seen]) >= 0).all()
    assert len({progress for stage, progress in context.seen if stage == "fitting"}) > 2 * 20
