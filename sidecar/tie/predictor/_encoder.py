"""Conversations to feature vectors, through any Hugging Face encoder."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence
from transformers import AutoModel, AutoTokenizer

from tie._errors import TieError
from tie.predictor._conversation import Conversation
from tie.predictor._cues import CUE_COUNT, cues
from tie.predictor._hub import loading

DEFAULT_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
_DEFAULT_FINGERPRINT = "c4bda5624cc2fdc1b95de0888f7389bf3ffe70acfce420145854d7849c0d8646"

# Tokenizing costs by the character, so a long message is cut before it as well as after.
_CHARS_PER_TOKEN = 8
# One more pass through the model costs about as much as this many tokens of padding.
_PASS_OVERHEAD_TOKENS = 64
_PASS_MAX_TOKENS = 1024


class Input(NamedTuple):
    token_ids: Tensor
    cues: Tensor


class Encoder(nn.Module):
    def __init__(self, model: Any, tokenizer: Any, window: int) -> None:
        super().__init__()
        self.model = model
        self.window = window
        self.width: int = 3 * model.config.hidden_size + CUE_COUNT
        self._tokenizer = tokenizer

    @classmethod
    def load(cls, source: str, window: int) -> "Encoder":
        """`source` is a folder or a hub name; `window` is how many tokens of a message to read."""
        fix = "Without access to the hub, give a local copy with --encoder DIR or TIE_ENCODER."
        with loading(f"the encoder {source}", fix):
            model = AutoModel.from_pretrained(source, dtype=torch.float32)
            tokenizer = AutoTokenizer.from_pretrained(source)
        if window > (positions := getattr(model.config, "max_position_embeddings", window)):
            raise TieError(f"the encoder {source} reads {positions} tokens at most, not {window}")
        # Unused here, and filled at random where a checkpoint has none.
        if getattr(model, "pooler", None) is not None:
            model.pooler = None
        return cls(model, tokenizer, window).eval()

    def fingerprint(self) -> str:
        """Identifies the weights, whatever file format or names they were stored under."""
        digests = sorted(
            hashlib.sha256(weight.detach().cpu().contiguous().numpy().data).digest()
            for weight in self.model.parameters()
        )
        return hashlib.sha256(b"".join(digests)).hexdigest()

    def prepare(self, conversations: Sequence[Conversation]) -> list[Input]:
        chars = self.window * _CHARS_PER_TOKEN
        excerpts = [_without_middle(conversation.message, chars) for conversation in conversations]
        encoded = self._tokenizer(excerpts, return_attention_mask=False)["input_ids"]
        return [
            Input(torch.tensor(self._fit(token_ids)), torch.tensor(cues(conversation)))
            for token_ids, conversation in zip(encoded, conversations, strict=True)
        ]

    def forward(self, inputs: Sequence[Input]) -> Tensor:
        """One row for each input: first-token, mean and max pooling, then the cues."""
        passes = list(_passes([len(item.token_ids) for item in inputs]))
        pooled = torch.cat([self._pool([inputs[i].token_ids for i in rows]) for rows in passes])
        order = torch.tensor([row for rows in passes for row in rows]).argsort()
        all_cues = torch.stack([item.cues for item in inputs]).to(pooled.device)
        return torch.cat([pooled[order], all_cues], dim=1)

    def _fit(self, token_ids: list[int]) -> list[int]:
        if len(token_ids) <= self.window:
            return token_ids or [0]
        return token_ids[: self.window // 2] + token_ids[-(self.window // 2) :]

    def _pool(self, sequences: list[Tensor]) -> Tensor:
        device = self.model.device
        padding = self._tokenizer.pad_token_id or 0
        token_ids = pad_sequence(sequences, batch_first=True, padding_value=padding).to(device)
        lengths = torch.tensor([len(sequence) for sequence in sequences], device=device)[:, None]
        real = torch.arange(token_ids.shape[1], device=device) < lengths
        states = self.model(input_ids=token_ids, attention_mask=real.long())[0].float()
        mean = (states * real[..., None]).sum(dim=1) / lengths
        peak = states.masked_fill(~real[..., None], -torch.inf).max(dim=1).values
        # Normalised, so that one learning rate suits every encoder and every pooling.
        pools = torch.stack([states[:, 0], mean, peak], dim=1)
        return nn.functional.layer_norm(pools, pools.shape[-1:]).flatten(1) / 2


def public_name(source: str, fingerprint: str) -> str:
    """The name under which others can find this encoder, from any folder or machine."""
    if fingerprint == _DEFAULT_FINGERPRINT:
        return DEFAULT_ENCODER
    return str(Path(source).resolve()) if Path(source).is_dir() else source


def _without_middle(text: str, chars: int) -> str:
    if len(text) > chars:
        text = f"{text[: chars // 2]} {text[-(chars // 2) :]}"
    # JSON can carry half of a surrogate pair, which tokenizers refuse.
    return text.encode(errors="replace").decode()


def _passes(lengths: list[int]) -> Iterator[list[int]]:
    """Group rows of similar length, longest first, so that little work goes into padding."""
    rows: list[int] = []
    padding = 0
    for row in sorted(range(len(lengths)), key=lambda row: -lengths[row]):
        if rows:
            longest = lengths[rows[0]]
            padding += longest - lengths[row]
            if padding > _PASS_OVERHEAD_TOKENS or longest * (len(rows) + 1) > _PASS_MAX_TOKENS:
                yield rows
                rows, padding = [], 0
        rows.append(row)
    yield rows
