"""Make a key pair, for the box or for one of its users.

jlim keygen box --keys keys      beside the site file; then set keys = "keys" under [zmq]. The Pi image does this itself
jlim keygen alice --keys keys    on a laptop; then copy alice.key to the box, and box.key from it
"""

import argparse
from pathlib import Path

from jlim_host.terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="box, or the user's name as the box's log will show it")
    parser.add_argument(
        "--keys", type=Path, default=Path("keys"), metavar="FOLDER", help="where to put the pair (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print the two paths as JSON")


def run(args: argparse.Namespace) -> int:
    from jlim.io.keys import BOX, CONTROL, WATCH, make_pair

    name = BOX if args.name.lower() == BOX else args.name
    public, secret = make_pair(args.keys, name)
    if args.json:
        print_json({"public": str(public), "secret": str(secret)})
        return 0
    print(f"Made {public}, which is public, and {secret}, which stays on this machine.")
    if name == BOX:
        print("1. Name this folder as keys under [zmq] in the site file, and restart jlimd and jlim-modem.")
        print(f"2. Give {public.name} to each user.")
        print(f"3. Put each user's .key file in {args.keys / WATCH} or {args.keys / CONTROL}.")
    else:
        print(f"1. Copy {public.name} into the box's key folder: under {WATCH}/, or {CONTROL}/ to give orders too.")
        print(f"2. Copy {BOX}.key from the box into {args.keys}.")
        print(f"3. Try it: jlim status ADDRESS --keys {args.keys}")
    return 0
