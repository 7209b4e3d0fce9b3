"""Where firmware runs: Renode, Unicorn, the host or a board, each behind `base.Target`."""
