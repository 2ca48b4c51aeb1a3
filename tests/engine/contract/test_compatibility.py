import os
from unittest import mock

import pytest

from tie._errors import TieError
from tie.engine.__main__ import _serve
from tie.engine._compatibility import NEWEST, OLDEST
from tie.engine._preflight import check_installation


@pytest.fixture(autouse=True)
def a_platform():
    import tests.engine.contract.driver  # noqa: F401


def test_this_release_is_within_the_tested_range(log):
    import vllm

    check_installation()
    assert tuple(map(int, vllm.__version__.split(".")[:2])) in (OLDEST, NEWEST)
    assert "untested" not in log.text


def test_the_entrypoint_hands_vllm_its_flags_and_ties_scheduler(monkeypatch):
    from vllm.entrypoints.cli.serve import ServeSubcommand

    started = []
    monkeypatch.setattr(ServeSubcommand, "cmd", staticmethod(started.append))
    monkeypatch.setattr("sys.argv", [])
    with mock.patch.dict(os.environ), mock.patch("tie.engine._metrics.REGISTRY", None):
        _serve(["model", "--max-num-seqs", "4", "-tp", "2"])
    (args,) = started
    assert (args.model_tag, args.max_num_seqs, args.tensor_parallel_size) == ("model", 4, 2)
    assert args.scheduler_cls == "tie.engine._scheduler.create"


def test_another_scheduler_is_refused():
    with pytest.raises(TieError, match="--scheduler-cls would replace"):
        _serve(["model", "--scheduler_cls=other.Scheduler"])


def test_an_old_release_is_refused(monkeypatch):
    monkeypatch.setattr("vllm.__version__", "0.11.1")
    with pytest.raises(TieError, match=r"vLLM 0.11.1: it is too old. Use vLLM 0.32 to 0.35"):
        check_installation()


def test_a_newer_release_that_still_fits_gets_a_warning(monkeypatch, log):
    monkeypatch.setattr("vllm.__version__", "1.0.0rc1")
    check_installation()
    assert "untested on vLLM 1.0.0rc1" in log.text


@pytest.mark.parametrize(
    "lost",
    [
        "vllm.v1.core.sched.scheduler.Scheduler._free_request",
        "vllm.v1.request.Request.num_output_tokens",
        "vllm.v1.core.sched.request_queue.FCFSRequestQueue",
    ],
)
def test_a_release_that_lost_something_is_refused_by_name(monkeypatch, lost):
    monkeypatch.delattr(lost)
    with pytest.raises(TieError, match=lost.rpartition(".")[2]):
        check_installation()


def test_a_scheduler_that_asks_more_of_its_queue_is_refused(monkeypatch):
    monkeypatch.setattr("inspect.getsource", lambda _: "self.waiting.rotate(1)")
    with pytest.raises(TieError, match="rotate"):
        check_installation()


def test_an_unknown_kind_of_queue_is_refused(start, monkeypatch):
    monkeypatch.setattr("vllm.v1.core.sched.scheduler.create_request_queue", lambda *_: [])
    with pytest.raises(TieError, match="its waiting queue is a list"):
        start()
