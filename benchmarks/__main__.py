"""Every benchmark, and then the table of ratios that docs/theory/performance.md holds."""

import argparse
import importlib
import os
import sys

NAMES = ["section_sweep", "girder_sweep", "cft_members", "pier_sweep", "frame_histories"]
NAMES += ["biaxial", "cantilevers", "optima", "reliability_indices"]
NAMES += ["girder_fit", "ratio_sweeps", "reading", "start_up", "earlier_release"]


def main() -> None:
    """The details go to standard error, and the table to standard output."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these: {', '.join(NAMES)}")
    parser.add_argument("--device", choices=["auto", "cpu", "gpu"], default="auto")
    parser.add_argument("--record", help="an earthquake record, in place of the artificial one")
    given = parser.parse_args()
    for name in set(given.names) - set(NAMES):
        parser.error(f"there is no benchmark {name}")
    if given.device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"

    from cftjax import InputError
    from cftjax.engine.devices import local_devices
    from cftjax.engine.workers import cores

    try:
        devices = local_devices(given.device)
    except InputError as error:
        parser.error(str(error))
    rows = []
    for name in given.names or NAMES:
        arguments = [given.record] if name == "frame_histories" else []
        for ratio in importlib.import_module(f"benchmarks.{name}").ratios(*arguments):
            rows.append(str(ratio))
            print(ratio, file=sys.stderr, flush=True)
    print(f"Devices: {len(devices)} ({devices[0].device_kind}); cores: {cores()}\n")
    print("| work | peer | peer, per s | cftjax, per s | ratio |\n|---|---|---|---|---|")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
