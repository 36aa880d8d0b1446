"""`heatloop demo`."""

from argparse import Namespace

from ..examples import paper_day


def demo(options: Namespace) -> None:
    paper_day.main(options.out)
