from clearing.service import pacing


def test_jobs_move_to_the_workers_in_order_once_they_have_taken_long_enough(monkeypatch):
    spent = [0]
    monkeypatch.setattr(pacing.time, "thread_time", lambda: spent[0])

    def here(seconds):
        spent[0] += seconds
        return "here", seconds

    class Workers:
        def map(self, function, jobs):
            return [("there", job) for job in jobs]

    executor = pacing.WorkersWhenBusy(Workers(), after_s=4)
    assert executor.map(here, [9]) == [("here", 9)]  # workers cannot speed up a single job
    assert executor.map(here, [1, 2]) == [("here", 1), ("here", 2)]
    assert executor.map(here, [3, 4, 5]) == [("here", 3), ("there", 4), ("there", 5)]
    assert executor.map(here, [6, 7]) == [("there", 6), ("there", 7)]
