"""Conversations to feature vectors, through any Hugging Face encoder."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from transformers import AutoModel, AutoTokenizer

from tie._errors import TieError
from tie.predictor._hub import loading
from tie.predictor._layout import Pass, lay_out
from tie.prompts._conversation import Conversation
from tie.prompts._cues import CUE_COUNT, cues, with_system_rule

DEFAULT_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
_DEFAULT_FINGERPRINT = "c4bda5624cc2fdc1b95de0888f7389bf3ffe70acfce420145854d7849c0d8646"

# Tokenizing costs by the character, so a long message is cut before it as well as after.
_CHARS_PER_TOKEN = 8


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
        # Sharing needs a model that takes its positions and a square mask from the caller.
        self._shares_rows = model.config.model_type == "bert"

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
        conversations = [with_system_rule(conversation) for conversation in conversations]
        chars = self.window * _CHARS_PER_TOKEN
        excerpts = [_without_middle(conversation.message, chars) for conversation in conversations]
        encoded = self._tokenizer(excerpts, return_attention_mask=False)["input_ids"]
        return [
            Input(torch.tensor(self._fit(token_ids)), torch.tensor(cues(conversation)))
            for token_ids, conversation in zip(encoded, conversations, strict=True)
        ]

    def forward(self, inputs: Sequence[Input]) -> Tensor:
        """One row for each input: first-token, mean and max pooling, then the cues."""
        sequences = [item.token_ids for item in inputs]
        lengths = [len(sequence) for sequence in sequences]
        pooled: dict[int, Tensor] = {}
        for layout in lay_out(lengths, self.window, share_rows=self._shares_rows):
            members = [index for row in layout.rows for index in row]
            states = torch.split(self._states(sequences, layout), [lengths[i] for i in members])
            pooled.update(zip(members, map(_pool, states), strict=True))
        pools = torch.stack([pooled[index] for index in range(len(inputs))])
        # Normalised, so that one learning rate suits every encoder and every pooling.
        pools = nn.functional.layer_norm(pools, pools.shape[-1:]).flatten(1) / 2
        return torch.cat([pools, torch.stack([item.cues for item in inputs]).to(pools)], dim=1)

    def _fit(self, token_ids: list[int]) -> list[int]:
        if len(token_ids) <= self.window:
            return token_ids or [0]
        return token_ids[: self.window // 2] + token_ids[-(self.window // 2) :]

    def _states(self, sequences: list[Tensor], layout: Pass) -> Tensor:
        """The last layer's state for each token of the pass, row by row, without padding."""
        grid = torch.zeros(3, len(layout.rows), layout.width, dtype=torch.long)
        token_ids, owners, positions = grid
        token_ids.fill_(self._tokenizer.pad_token_id or 0)
        for row, members in enumerate(layout.rows):
            end = 0
            for owner, index in enumerate(members, start=1):
                start, end = end, end + len(sequences[index])
                token_ids[row, start:end] = sequences[index]
                owners[row, start:end] = owner
                positions[row, start:end] = torch.arange(end - start)
        token_ids, owners, positions = grid.to(self.model.device)
        if self._shares_rows:
            strangers = owners[:, None, :, None] != owners[:, None, None, :]
            mask = strangers * -1e4
            output = self.model(input_ids=token_ids, attention_mask=mask, position_ids=positions)
        else:
            output = self.model(input_ids=token_ids, attention_mask=owners)
        states: Tensor = output[0][owners > 0].float()
        return states


def _pool(states: Tensor) -> Tensor:
    return torch.stack([states[0], states.mean(dim=0), states.max(dim=0).values])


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
