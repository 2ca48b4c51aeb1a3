"""What the predictor gets to read of vLLM's requests."""

from importlib.resources import files

from tie.prompts._conversation import parse


def test_image_placeholders_do_not_crowd_out_the_text(start):
    from vllm.multimodal.inputs import MultiModalFeatureSpec, PlaceholderRange
    from vllm.sampling_params import SamplingParams
    from vllm.v1.request import Request

    from tie.engine._prompt import WINDOW_TOKENS, PromptReader

    tokenizer = start(tie=False).tokenizer
    before, after = tokenizer.encode("Describe it"), tokenizer.encode(" briefly")
    position = PlaceholderRange(offset=len(before), length=2 * WINDOW_TOKENS)
    image = MultiModalFeatureSpec(None, "image", "id", position)
    ids = before + tokenizer.encode("x") * position.length + after
    read = PromptReader(tokenizer)
    assert (
        read(Request("a", ids, SamplingParams(), None, mm_features=[image]))
        == "Describe it briefly"
    )
    assert read(Request("b", ids, SamplingParams(), None)) == tokenizer.decode(ids[-WINDOW_TOKENS:])


def test_mistrals_sentencepiece_gives_the_text_that_was_written(start, tmp_path):
    from vllm.sampling_params import SamplingParams
    from vllm.tokenizers.mistral import MistralTokenizer
    from vllm.v1.request import Request

    from tie.engine._prompt import PromptReader

    model = files("mistral_common") / "data/mistral_instruct_tokenizer_240323.model.v3"
    (tmp_path / "tokenizer.model.v3").write_bytes(model.read_bytes())
    tokenizer = MistralTokenizer.from_pretrained(tmp_path)
    message = "Write 500 words.\nBe brief 🦩"
    ids = tokenizer.apply_chat_template([{"role": "user", "content": message}])
    text = PromptReader(tokenizer)(Request("a", ids, SamplingParams(), None))
    assert parse(text).message == message


def test_what_the_text_does_not_show_is_sent_as_traits(start):
    from vllm.lora.request import LoRARequest
    from vllm.sampling_params import SamplingParams, StructuredOutputsParams
    from vllm.v1.request import Request

    from tie.engine._prompt import WINDOW_TOKENS, traits

    def of(ids=(1,), lora=None, **parameters):
        return traits(Request("a", [*ids], SamplingParams(**parameters), None, lora_request=lora))

    assert of() == []
    assert of(lora=LoRARequest("sql", 1, "folder")) == ["adapter='sql'"]
    assert of(structured_outputs=StructuredOutputsParams(json_object=True)) == ["structured"]
    one, again, other = (of([a] * 200 + [b] * WINDOW_TOKENS) for a, b in ((1, 2), (1, 3), (4, 2)))
    assert one == again != other
