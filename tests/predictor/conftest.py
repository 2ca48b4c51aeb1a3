import pytest
import torch

from tests.predictor.tiny import BERT, traffic, write_rows
from tie.cli._main import main
from tie.predictor._predictor import Predictor


@pytest.fixture(scope="session")
def default(encoder_dir):
    return Predictor.load(encoder=str(encoder_dir))


@pytest.fixture(scope="session")
def trained_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    rows = write_rows(folder / "rows.jsonl", traffic(1000))
    flags = ["--encoder", BERT, "--encoder-rate", "0.003", "--head-rate", "0.002"]
    assert main([str(word) for word in ("train", rows, "--out", folder, *flags)]) == 0
    return folder


@pytest.fixture
def trained(trained_folder):
    torch.manual_seed(0)
    return Predictor.load(str(trained_folder), encoder=str(BERT), exact=True)
