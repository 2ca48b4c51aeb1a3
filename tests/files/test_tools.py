from tie.files._rows import to_rows
from tie.prompts._conversation import parse

CALL = {"function": {"name": "look_up", "arguments": "{}"}}
MESSAGES = [
    {"role": "user", "content": "Where is my parcel?"},
    {"role": "assistant", "content": None, "tool_calls": [CALL]},
    {"role": "tool", "content": "in transit"},
    {"role": "assistant", "content": "It is on its way."},
]


def test_the_predictor_is_shown_a_logs_tools_as_an_engine_would_show_them():
    rows = to_rows({"messages": MESSAGES, "tools": [CALL]}, "line 1", True, True)
    asked, told = (parse(row.prompt) for row in rows)
    assert (asked.message, asked.after_tool, asked.history) == ("Where is my parcel?", False, ())
    assert (told.message, told.after_tool) == ("in transit", True)
    assert "look_up" in asked.system and "look_up" in told.history[-1].text
