"""``compile``: fill the cache of compiled code, so that no later start has to."""

import argparse
import os

from cbf_safety_filter.errors import SafetyFilterError
from cbf_safety_filter.files import claim


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--install",
        action="store_true",
        help="compile for any CPU, and keep the code inside the installed package, as colcon does",
    )


def run(args: argparse.Namespace) -> int:
    if args.install:  # Numba reads these as it is imported
        os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    from cbf_safety_filter.cli.rehearsal import rehearse
    from cbf_safety_filter.jit import cache

    if args.install:
        claim(cache.INSTALLED / "any.bin")
    elif not (cache.INSTALLED.is_dir() or cache.cache_folder()):
        raise SafetyFilterError("no folder can hold the cache: set NUMBA_CACHE_DIR to one")
    rehearse()
    if args.install:
        cache.install()
    folders = [cache.INSTALLED] if cache.INSTALLED.is_dir() else []
    if not args.install and (own := cache.cache_folder()):
        folders.append(own)
    print(f"The compiled code is in {' and '.join(map(str, folders))}")
    return 0
