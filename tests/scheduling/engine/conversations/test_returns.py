from tie.scheduling.engine.conversations._returns import Returns


def keep_seconds(pauses, gone=0, rent=0.05):
    returns = Returns()
    for pause in pauses:
        returns.observe(pause, returned=True)
    return returns.keep_seconds([500.0] * gone, rent)


def test_nothing_is_kept_for_traffic_that_does_not_return():
    assert keep_seconds([]) == keep_seconds([], gone=100) == keep_seconds([2.0], gone=100) == 0


def test_a_context_is_kept_for_as_long_as_its_kind_pauses():
    assert 2 <= keep_seconds([2.0] * 50, gone=5) < 3
    assert 10 <= keep_seconds([10.0] * 50, gone=5) < 15


def test_a_pause_that_costs_more_than_reading_again_is_not_waited_for():
    assert keep_seconds([100.0] * 50) == 0
    assert keep_seconds([2.0] * 50 + [300.0] * 10) < 3
    assert keep_seconds([100.0] * 50, rent=0.001) >= 100
