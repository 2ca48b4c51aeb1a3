import pytest

from tie.scheduling.cost._kv_layout import KvLayout
from tie.scheduling.engine.conversations._footprint import Footprint
from tie.scheduling.engine.conversations._recognition import Conversation, Index

SYSTEM = [*range(100)]


def own(name, count):
    return [1000 * name + block for block in range(count)]


@pytest.fixture
def two():
    index = Index()
    agents = [Conversation(SYSTEM + own(name, 10), 1100, session=name) for name in (1, 2)]
    for agent in agents:
        index.add(agent)
    return index, *agents


def test_a_turn_continues_its_own_conversation(two):
    index, first, second = two
    assert index.find(SYSTEM + own(1, 14), 0) is first
    assert index.find(SYSTEM + own(2, 9) + own(7, 3), 0) is second


def test_a_shared_system_prompt_joins_nobody(two):
    assert two[0].find(SYSTEM + own(3, 10), 0) is None


def test_a_fork_is_a_conversation_of_its_own(two):
    index, first, _ = two
    assert index.find(SYSTEM + own(1, 2) + own(4, 8), 0) is None
    first.turn = object()
    assert index.find(SYSTEM + own(1, 10) + own(4, 8), 0) is None


def test_a_session_is_followed_through_compaction_and_never_joins_another(two):
    index, first, _ = two
    assert index.find(own(5, 3), 1) is first
    assert index.find(SYSTEM + own(1, 14), 9) is None


def test_nothing_is_left_of_a_removed_conversation(two):
    index, first, second = two
    index.remove(first)
    index.remove(second)
    assert not any(vars(index).values())


def test_what_is_shared_takes_room_once(two):
    _, first, second = two
    footprint = Footprint(10, KvLayout())
    footprint.add(first)
    assert footprint.tokens_with(second) == 1200
    footprint.add(second)
    footprint.discard(first)
    assert footprint.tokens == 1100
