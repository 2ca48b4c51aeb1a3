import pytest

from tie.scheduling._pressure import Load, Throughput, Traffic, pressure


def run(throughput, start, seconds, rate, running, waiting):
    for tick in range(seconds * 4):
        throughput.add(rate // 4)
        throughput.sample(start + tick / 4, running, waiting)


def test_arriving_work_is_the_last_ten_seconds():
    traffic = Traffic()
    for tick in range(600):
        traffic.arrived(256, now=tick / 20)
        traffic.arrived(-156, now=tick / 20)
    assert traffic.tokens_per_second(now=30) == pytest.approx(2000, rel=0.02)
    assert traffic.tokens_per_second(now=41) == 0
    assert traffic.arrived_tokens == 60_000


def test_the_busy_rate_is_estimated_then_measured_and_then_kept():
    throughput = Throughput(slots=8)
    assert throughput.when_busy() is None
    run(throughput, 0, 5, rate=200, running=2, waiting=0)
    assert throughput.when_busy() == pytest.approx(800)
    run(throughput, 5, 5, rate=400, running=8, waiting=3)
    assert throughput.when_busy() == pytest.approx(400)
    run(throughput, 10, 600, rate=40, running=1, waiting=0)
    assert throughput.when_busy() == pytest.approx(400)


def test_pressure_adds_up_the_engines():
    loads = [Load(8, 5, 8, 3000, 500, rate, 0, 0.1) for rate in (300, None)]
    report = pressure(loads, Traffic(), now=0)
    assert (report["engines"], report["waiting_tokens"], report["queue_seconds"]) == (2, 6000, 10)
    assert pressure([], Traffic(), now=0)["queue_seconds"] is None


def test_passing_queues_at_partial_load_are_not_taken_for_the_busy_rate():
    throughput = Throughput(slots=8)
    for tick in range(400):
        throughput.add(50)
        throughput.sample(tick / 4, running=2, waiting=int(tick % 4 < 2))
    assert throughput.when_busy() == pytest.approx(800)


def test_pressure_corrects_a_predictor_that_is_always_too_low():
    traffic = Traffic()
    for _ in range(1000):
        traffic.finished(600, predicted=200)
    traffic.arrived(1000, now=0)
    report = pressure([Load(8, 5, 8, 1000, 100, 300, 0, 0.1)], traffic, now=1)
    assert report["queue_seconds"] == pytest.approx(10, rel=0.05)
    assert report["running_tokens"] == pytest.approx(300, rel=0.05)
    assert report["arriving_tokens_per_second"] == pytest.approx(300, rel=0.05)
