"""The `quicklook` command."""

import gc
import io
import os
import sys

from quicklook.lifetime import end_with_parent


def main() -> None:
    """Run the command line; bad input exits with 2 and no traceback."""
    # The matrices here are small, and idle BLAS threads spin on cores that other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # at the usual 700, collecting takes a tenth of the time to start
    if isinstance(sys.stdout, io.TextIOWrapper):  # an old code page has no κ, and must not crash us
        sys.stdout.reconfigure(errors="replace")
    end_with_parent()
    from quicklook.cli.app import app
    from quicklook.cli.options import print_error

    try:
        app(prog_name="quicklook")
    except ValueError as error:
        from tofcore import InputError

        if not isinstance(error, InputError):
            raise
        print_error(error)
        sys.exit(2)


if __name__ == "__main__":
    main()
