import sys

from tie.cli._main import main

sys.exit(main())
