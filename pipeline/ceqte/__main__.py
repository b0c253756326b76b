import sys

from ceqte.cli import main

sys.exit(main())
