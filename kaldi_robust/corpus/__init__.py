"""Whole corpora: reading them, running a function over them, and writing the results so that nothing is lost.

- `finding`, `naming`, `reading` and `sampling` give a folder, a file or a data directory as a `Corpus`.
- `recipes`, `ledger`, `drafts`, `output` and `backups` decide what is up to date, and what may be replaced.
- `pieces`, `running` and `workers` make a run that resumes.
- `lists`, `cuts`, `data_dirs`, `features`, `mirror`, `steps` and `scripts` write the kinds of output.
- `migration` takes up folders from before there was a ledger.
"""
