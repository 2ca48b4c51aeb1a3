"""A tuned BERT on ONNX Runtime: what `_encoder` computes, quicker and without torch."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tie.predictor import _graph, _tokenizer
from tie.predictor._bert import Bert
from tie.predictor._excerpt import excerpt, fit


class RuntimeEncoder:
    def __init__(self, bert: Bert, window: int) -> None:
        # Its wheels report to Microsoft unless this is set before they load.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        threads = os.environ.get("OMP_NUM_THREADS", "")
        options.intra_op_num_threads = int(threads) if threads.isdecimal() else 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(
            _graph.build(bert), options, providers=["CPUExecutionProvider"]
        )
        self._tokenize, self._unknown = _tokenizer.load(bert.folder)
        self._window, self._words = window, bert.words
        self._places = (
            bert.weights["embeddings.position_embeddings.weight"][:window]
            + bert.weights["embeddings.token_type_embeddings.weight"][0]
        )

    def pooled(self, messages: Sequence[str]) -> NDArray[np.float32]:
        pools = np.empty((len(messages), 3, self._places.shape[1]), np.float32)
        for row, message in zip(pools, messages, strict=True):
            ids = self._ids(message)
            embedded = self._words.codes[ids] * self._words.steps[ids] + self._places[: len(ids)]
            states = self._session.run(None, {_graph.INPUT: embedded[None]})[0][0]
            row[:] = states[0], states.mean(axis=0), states.max(axis=0)
        pools -= pools.mean(axis=2, keepdims=True)
        pools /= 2 * np.sqrt(pools.var(axis=2, keepdims=True) + 1e-5)
        return pools.reshape(len(messages), pools.shape[1] * pools.shape[2])

    def unknown_share(self, message: str) -> float:
        ids = self._ids(message)
        return ids.count(self._unknown) / len(ids)

    def _ids(self, message: str) -> list[int]:
        return fit(self._tokenize(excerpt(message, self._window)), self._window)
