"""`tie picker` with a predictor that loads at once, and believes a prompt that says "length N"."""

import sys

import tie.service._process
from tests.support.sidecar import StatedLengths
from tie.cli._main import main

tie.service._process.load_predictor = lambda *_, **__: (StatedLengths(), None)
sys.exit(main(["picker", *sys.argv[1:]]))
