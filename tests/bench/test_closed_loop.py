from tie.bench._closed_loop import jobs
from tie.files._conversations import Link
from tie.simulator._workload import Workload


def test_a_conversation_starts_after_the_last_turn_of_the_one_that_should_end_first():
    links = [
        Link(None, 0, 0),
        Link(0, 100, 0),
        Link(3, 1, 1),  # A log need not be in order.
        Link(None, 0, 1),
        Link(None, 0, 2),
        Link(4, 500, 2),
        Link(4, 2, 2),  # A sub-agent, which ends before its parent.
        Link(None, 0, 3),
        Link(None, 0, 4),
    ]
    workload = Workload(*[[10] * len(links)] * 3)

    def chain(at_once):
        return [job.follows and job.follows.row for job in jobs(workload, links, at_once)]

    assert chain(1) == [None, 0, 3, 1, 2, 4, 4, 5, 7]
    assert chain(2) == [None, 0, 3, None, 2, 4, 4, 1, 7]
    assert chain(99) == [link.before for link in links]
    assert [job.pause for job in jobs(workload, links, 2)] == [link.pause for link in links]
