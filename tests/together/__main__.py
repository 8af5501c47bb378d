"""`python -m tests.together 17` prints a seed's model and runs its checks; `100-199` runs a range of seeds."""

import argparse
import sys
import textwrap
import time
import traceback
import warnings

import multievent as me
from tests.together.checks import CHECKS
from tests.together.features import recipe_of
from tests.together.trial import Trial

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("seeds", help="seeds and ranges of them, such as 3,17,100-199")
parser.add_argument("checks", nargs="*", help=f"by default all of {', '.join(CHECKS)}")
given = parser.parse_args()
ranges = [[int(end) for end in part.split("-")] for part in given.seeds.split(",")]
seeds, failures = [seed for ends in ranges for seed in range(ends[0], ends[-1] + 1)], 0
warnings.simplefilter("ignore", me.MultieventWarning)
for seed in seeds:
    trial, begun = Trial(recipe_of(seed)), time.process_time()
    if len(seeds) == 1:
        print(trial.r, trial.model, sep="\n\n")
    for name in given.checks or CHECKS:
        try:
            CHECKS[name](trial)
        except Exception as error:
            failures += 1
            text = traceback.format_exc() if len(seeds) == 1 else f"{type(error).__name__}: {error}"
            print(f"seed {seed}, {name}: {textwrap.indent(text, '    ').strip()}", flush=True)
    if (spent := time.process_time() - begun) > 20:
        print(f"seed {seed} took {spent:.0f} s", flush=True)
print(f"{len(seeds)} models, {failures} failed checks")
sys.exit(bool(failures))
