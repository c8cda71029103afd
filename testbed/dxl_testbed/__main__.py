"""`python -m dxl_testbed` is the `dxl` command."""

import sys

if __name__ == "__main__":
    if not sys.flags.safe_path:  # the current folder goes last, or a user's signal.py would win
        sys.path.append(sys.path.pop(0))
    from dxl_testbed.cli import main

    main()
